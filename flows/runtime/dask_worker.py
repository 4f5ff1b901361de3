"""The code that runs on a Dask worker. It needs only a study and its inputs."""

import ctypes
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from threading import Event, Thread, get_ident
from typing import Any

from distributed import get_worker, worker_client

from tailrace.flows.runtime.steps import capture_logs
from tailrace.models.case.keys import Extension, Inputs, Study
from tailrace.models.case.result import Result
from tailrace.models.studies.futures.subproblem import parallel_map

LogLine = tuple[int, str]


class _LogRelay(logging.Handler):
    """A log handler that numbers each line, sends it to the scheduler and keeps a copy."""

    def __init__(self, topic: str) -> None:
        super().__init__()
        self.topic, self.worker = topic, get_worker()
        self.lines: list[LogLine] = []

    def emit(self, record: logging.LogRecord) -> None:
        line = record.levelno, record.getMessage()
        self.worker.log_event(self.topic, (len(self.lines), *line))
        self.lines.append(line)


def solve(
    topic: str, study: Study, inputs: Inputs, extend: Extension | None
) -> tuple[Result, list[LogLine]]:
    """Solve a study, and return its result and its log."""
    relay, token = _LogRelay(topic), parallel_map.set(_map_on_workers)
    try:
        with capture_logs(relay), _cancellable():
            return study.run(inputs, extend), relay.lines
    finally:
        parallel_map.reset(token)


def _map_on_workers(work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    """Map `work` over the cluster. Waiting frees this thread, so one worker is enough."""
    with worker_client() as client:
        futures = [client.submit(partial(_run_piece, work, piece), pure=False) for piece in pieces]
        try:
            return list(client.gather(futures))
        finally:
            client.cancel(futures)


def _run_piece(work: Callable[[Any], Any], piece: Any) -> Any:
    with _cancellable():
        return work(piece)


@contextmanager
def _cancellable() -> Iterator[None]:
    """Interrupt this thread if its task is cancelled. Dask alone would let it run to the end."""
    worker, thread, ended = get_worker(), get_ident(), Event()
    task = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not ended.wait(0.5):
            if task.state == "cancelled":
                error = ctypes.py_object(InterruptedError)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error)
                return

    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
