"""Run commands as real processes that may be killed or starved of space, importing only once.

Each line of input is a list of jobs to run at the same time. The answer is their exit statuses
and standard errors. A job is a list of `commands`, and may have:

    kill_at  [event, text]: SIGKILL at the first audit event, or log line, with this text in it
    room     the most bytes that any file may have
"""

import io
import json
import logging
import os
import resource
import signal
import sys
from contextlib import suppress

import tailrace.flows.run
from tailrace.cli import main

with suppress(ImportError):
    import dask.array  # noqa: F401 (xarray would import it in each child)

tailrace.flows.run.render = lambda tables: "<html></html>"


def work(commands, kill_at=("", ""), room=None):
    def watch(event, arguments):
        if event == kill_at[0] and kill_at[1] in str(arguments):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    listener = logging.Handler()
    listener.emit = lambda record: watch("log", record.getMessage())
    logging.getLogger("tailrace").addHandler(listener)
    if room is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    for command in commands:
        sys.argv[1:] = command
        try:
            main()
        except SystemExit as stop:
            if stop.code:
                return stop.code
    return 0


def fork(job):
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        return child, reading
    status = 99
    try:
        sys.stdout, sys.stderr = io.StringIO(), os.fdopen(writing, "w", buffering=1)
        status = work(**job)
    except BaseException as error:
        print("Traceback:", repr(error), file=sys.stderr)
    finally:
        os._exit(status)


for line in sys.stdin:
    ends = []
    for child, reading in [fork(job) for job in json.loads(line)]:
        with os.fdopen(reading) as stream:
            told = stream.read()
        ends.append([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), told])
    print(json.dumps(ends), flush=True)
