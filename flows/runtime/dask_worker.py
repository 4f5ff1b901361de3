"""What runs on a Dask worker. It is given a study and its inputs, and needs nothing else."""

import ctypes
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from threading import Event, Thread, get_ident
from typing import Any

from distributed import get_worker, worker_client

from tailrace.flows.runtime.log_capture import listening
from tailrace.models.case.keys import Extension, Inputs, Study
from tailrace.models.case.result import Result
from tailrace.models.studies.futures.decomposition import parallel_map

Line = tuple[int, str]


class _Relay(logging.Handler):
    """Sends each line to the scheduler as it comes, numbered, and keeps them all."""

    def __init__(self, topic: str) -> None:
        super().__init__()
        self.topic, self.worker = topic, get_worker()
        self.lines: list[Line] = []

    def emit(self, record: logging.LogRecord) -> None:
        line = record.levelno, record.getMessage()
        self.worker.log_event(self.topic, (len(self.lines), *line))
        self.lines.append(line)


def solve(
    topic: str, study: Study, inputs: Inputs, extend: Extension | None
) -> tuple[Result, list[Line]]:
    relay, token = _Relay(topic), parallel_map.set(_on_workers)
    try:
        with listening(relay), _cancellable():
            return study.run(inputs, extend), relay.lines
    finally:
        parallel_map.reset(token)


def _on_workers(work: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    """The study gives up its thread while it waits, so that one worker is enough."""
    with worker_client() as client:
        futures = [client.submit(partial(_piece, work, piece), pure=False) for piece in pieces]
        try:
            return list(client.gather(futures))
        finally:
            client.cancel(futures)


def _piece(work: Callable[[Any], Any], piece: Any) -> Any:
    with _cancellable():
        return work(piece)


@contextmanager
def _cancellable() -> Iterator[None]:
    """Dask lets a cancelled task run to its end. An exception in its thread stops the solver."""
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
