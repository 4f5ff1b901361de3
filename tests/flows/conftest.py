import shutil
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from types import SimpleNamespace

import pytest


class Publisher(ThreadingHTTPServer):
    """A local server of `pages`. Each is an answer, or a list of answers whose last one repeats.

    An answer is bytes, a status, a status with headers, or a function that handles the request.
    The page `*` answers for every path that has no page of its own.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.pages, self.served, self.posts, self.closing = {}, [], [], Event()

    def handle_error(self, request, client_address):
        """Ignore clients that disconnect, which the tests cause on purpose."""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answer = self.server.pages.get(self.path, self.server.pages.get("*", 404))
        if isinstance(answer, list):
            answer = answer.pop(0) if len(answer) > 1 else answer[0]
        if callable(answer):
            self.server.served.append((self.path, None))
            answer(self)
        elif isinstance(answer, bytes):
            tag = f'"{hash(answer)}"'
            same = self.headers["If-None-Match"] == tag
            self.reply(304 if same else 200, {"ETag": tag}, b"" if same else answer)
        else:
            self.reply(*answer if isinstance(answer, tuple) else (answer, {}))

    def do_POST(self):
        self.server.posts.append(self.rfile.read(int(self.headers["Content-Length"])))
        answer = self.server.pages.get(self.path, 200)
        answer(self) if callable(answer) else self.reply(answer, {})

    def reply(self, status, headers, body=b""):
        self.server.served.append((self.path, status))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def pauses(monkeypatch):
    """The seconds of each pause between downloads, which is recorded and takes no time."""
    recorded = []
    clock = SimpleNamespace(sleep=recorded.append, monotonic=lambda: 0)
    monkeypatch.setattr("tailrace.flows.downloads.http.time", clock)
    return recorded


@pytest.fixture
def publisher(monkeypatch, pauses):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with Publisher() as server:
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def refresh(home):
    """Refresh without Prefect, at noon UTC on a day, after adding to the settings."""
    from datetime import datetime

    from tailrace.flows.planning.examples import create_workspace
    from tailrace.flows.refresh import refresh
    from tailrace.flows.runtime.steps import Steps
    from tailrace.warehouse.workspace import Workspace

    create_workspace(Workspace.locate(home))

    def call(settings="", day="2029-12-31"):
        with (home / "tailrace.toml").open("a", encoding="utf-8") as file:
            file.write(f"{settings}\n")
        return refresh(Steps(), Workspace.locate(home), datetime.fromisoformat(f"{day}T12:00Z"))

    return call


@pytest.fixture(scope="session")
def _reused_workspace(tmp_path_factory):
    return tmp_path_factory.mktemp("kept") / "d'Água [1] x=y"


@pytest.fixture
def empty_workspace(_reused_workspace):
    """An empty workspace that keeps its views, because creating them is slow."""
    for name in ("lake", "runs", "studies", "inbox", "downloads", "share", "curves"):
        shutil.rmtree(_reused_workspace / name, ignore_errors=True)
    for name in ("latest", "alerts"):
        shutil.rmtree(_reused_workspace / ".tailrace" / name, ignore_errors=True)
    (_reused_workspace / "tailrace.toml").unlink(missing_ok=True)
    return _reused_workspace


@pytest.fixture
def no_reports(monkeypatch):
    """Skip the reports, which are slower than these small studies and have their own tests."""
    monkeypatch.setattr("tailrace.flows.run.render", lambda tables: "")
