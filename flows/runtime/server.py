"""Find and configure the Prefect server without importing Prefect, which is slow."""

import logging
import os
import socket
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

API_URL = "PREFECT_API_URL"
LOOPBACK = "127.0.0.1"
# The files in a workspace's private folder that show whether and where it is being served.
LOCK_FILE, URL_FILE = "serve.lock", "serve.url"
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
PREFECT_DEFAULTS = {
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    # The terminal shows only Tailrace's messages. The flow run's log has Prefect's too.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}


def running_server(workspace: Workspace) -> str | None:
    """Return the API address of the configured server or of `tailrace serve`, if it answers."""
    url = os.environ.get(API_URL) or _served_url(workspace) or _profile_url()
    if url and not is_reachable(url):
        log.warning("The Prefect server at %s does not answer, so it will not track this.", url)
        return None
    return url


def is_reachable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        port = parts.port or (443 if parts.scheme == "https" else 80)
        socket.create_connection((parts.hostname or "", port), timeout=3).close()
    except (OSError, ValueError):
        return False
    return True


def configure_prefect(workspace: Workspace, url: str | None) -> None:
    """Set Prefect's environment variables. Call this before Prefect is imported.

    With no `url`, Prefect starts an embedded server that keeps its data in the workspace.
    """
    os.environ.update(NO_TELEMETRY)
    for name, value in PREFECT_DEFAULTS.items():
        os.environ.setdefault(name, value)
    if url:
        os.environ[API_URL] = url
        return
    home = workspace.private / "prefect"
    home.mkdir(parents=True, exist_ok=True)
    for name in (API_URL, "PREFECT_PROFILE"):
        os.environ.pop(name, None)
    os.environ.update(PREFECT_HOME=str(home), PREFECT_SERVER_EPHEMERAL_ENABLED="true")
    if "%" in str(home):
        # Prefect puts the path into a URL as it is, and SQLAlchemy reads %20 there as a space.
        database = f"sqlite+aiosqlite:///{home}/prefect.db".replace("%", "%25")
        os.environ.setdefault("PREFECT_SERVER_DATABASE_CONNECTION_URL", database)


def _served_url(workspace: Workspace) -> str | None:
    """Return the address that `tailrace serve` wrote, if that process still holds its lock.

    The file alone is not enough: the process may have been killed, or the workspace copied.
    """
    with suppress(OSError):
        url = (workspace.private / URL_FILE).read_text("utf-8")
        try:
            FileLock(workspace.private / LOCK_FILE).acquire(blocking=False).lock.release()
        except Timeout:
            return url
    return None


def _profile_url() -> str | None:
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    try:
        profiles = tomllib.loads((home / "profiles.toml").read_text("utf-8"))
        active = os.environ.get("PREFECT_PROFILE") or profiles["active"]
        return str(profiles["profiles"][active][API_URL])
    except (OSError, ValueError, KeyError):
        return None
