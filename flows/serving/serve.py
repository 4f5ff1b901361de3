"""Start or join a Prefect server, and execute its flow runs until stopped."""

import asyncio
import hashlib
import os
import re
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from threading import Thread

from filelock import FileLock, Timeout

from tailrace.errors import InputError, TailraceError
from tailrace.flows.planning.settings import read_settings
from tailrace.flows.runtime.server import (
    API_URL,
    LOCK_FILE,
    LOOPBACK,
    URL_FILE,
    configure_prefect,
    is_reachable,
)
from tailrace.flows.serving.retry import RetryWhenBusy
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.workspace import Workspace

DEFAULT_PORT = 4200
SERVER_AUTH, CLIENT_AUTH = "PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"


def serve(
    workspace: Workspace, host: str | None, port: int | None, say: Callable[[str], None]
) -> None:
    """Serve the workspace. Settings and arguments are checked before Prefect's slow import."""
    read_settings(workspace)
    external_url = os.environ.get(API_URL)
    if external_url and (host or port is not None):
        raise InputError(f"{API_URL} names a server to join, so --host and --port do not apply")
    if external_url and not is_reachable(external_url):
        raise TailraceError(f"the Prefect server at {external_url} does not answer")
    if not external_url:
        require_authentication(host or LOOPBACK)

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        old_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, old_handler)
        stack.enter_context(_serve_lock(workspace))
        if external_url:
            configure_prefect(workspace, url := external_url)
        else:
            listener = _listen(host or LOOPBACK, DEFAULT_PORT if port is None else port)
            say("Starting Prefect, which takes up to half a minute. Ctrl-C stops it.")
            url = stack.enter_context(_run_server(workspace, stack.enter_context(listener)))
        from tailrace.flows.runtime.tracking import check_server_access
        from tailrace.flows.serving.deployments import run_deployments

        check_server_access()

        def announce() -> None:
            workspace.write(workspace.private / URL_FILE, url.encode())
            say(f"Serving {workspace.root} at {url.rstrip('/').removesuffix('/api')}")

        stack.callback((workspace.private / URL_FILE).unlink, missing_ok=True)
        name = _deployment_name(workspace, shared=bool(external_url))
        asyncio.run(run_deployments(workspace, name, announce))


def require_authentication(host: str) -> None:
    """Require a password off loopback: a client can make the server read this machine's files."""
    with suppress(ValueError):
        if host == "localhost" or ip_address(host).is_loopback:
            return
    user, _, password = os.environ.get(SERVER_AUTH, "").partition(":")
    if not (user and password):
        raise InputError(f"to listen on {host}, set {SERVER_AUTH} to USER:PASSWORD")


@contextmanager
def _serve_lock(workspace: Workspace) -> Iterator[None]:
    """Hold the lock that allows only one `tailrace serve` for each workspace."""
    ensure_catalog(workspace)
    try:
        # Other commands hold the lock for an instant, to see whether it is free.
        held = FileLock(workspace.private / LOCK_FILE).acquire(timeout=1)
    except Timeout:
        raise InputError(f"{workspace.root} is being served already") from None
    with held:
        (workspace.private / URL_FILE).unlink(missing_ok=True)
        yield


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}; see --port") from None


@contextmanager
def _run_server(workspace: Workspace, listener: socket.socket) -> Iterator[str]:
    """Run a Prefect server and yield its API address. As a thread, it ends with this process."""
    host, port = listener.getsockname()[:2]
    if ip_address(host).is_unspecified:
        host = "::1" if ":" in host else LOOPBACK
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/api"
    configure_prefect(workspace, None)
    os.environ.update({API_URL: url, "PREFECT_SERVER_EPHEMERAL_ENABLED": "false"})
    os.environ.setdefault("PREFECT_UI_API_URL", "/api")
    os.environ.setdefault("PREFECT_UI_STATIC_DIRECTORY", str(workspace.private / "prefect" / "ui"))
    # By default any web page that the operator visits could call the API.
    os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", url.removesuffix("/api"))
    if SERVER_AUTH in os.environ:
        os.environ[CLIENT_AUTH] = os.environ[SERVER_AUTH]
    import uvicorn
    from prefect.server.api.server import create_app

    app = RetryWhenBusy(create_app(final=True))
    config = uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=3)
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise TailraceError(
                    f"the Prefect server did not start; if {workspace.private / 'prefect'} is "
                    "damaged, delete it, which loses only the UI's history"
                )
            time.sleep(0.1)
        yield url
    finally:
        server.should_exit = True
        thread.join(15)


def _deployment_name(workspace: Workspace, shared: bool) -> str:
    """Return the deployments' name. On a shared server, a hash keeps workspaces apart."""
    name = re.sub(r"[/%&<>]", "-", workspace.root.name) or "workspace"
    digest = hashlib.sha256(f"{socket.gethostname()}{workspace.root}".encode()).hexdigest()
    return f"{name}-{digest[:6]}" if shared else name
