"""Run commands in forked processes that can be killed or denied disk space, importing only once.

Each line of input is a list of jobs to run at the same time. The answer is their exit statuses
and standard errors. A job has a list of `commands`, and may have:

    kill_at         [event, text]: SIGKILL at the first audit event, or log line, with this text
    max_file_bytes  the maximum size of any file that it writes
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


def run_job(commands, kill_at=("", ""), max_file_bytes=None):
    def watch(event, arguments):
        if event == kill_at[0] and kill_at[1] in str(arguments):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    listener = logging.Handler()
    listener.emit = lambda record: watch("log", record.getMessage())
    logging.getLogger("tailrace").addHandler(listener)
    if max_file_bytes is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_file_bytes, max_file_bytes))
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
        status = run_job(**job)
    except BaseException as error:
        print("Traceback:", repr(error), file=sys.stderr)
    finally:
        os._exit(status)


for line in sys.stdin:
    results = []
    for child, reading in [fork(job) for job in json.loads(line)]:
        with os.fdopen(reading) as stream:
            stderr = stream.read()
        results.append([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), stderr])
    print(json.dumps(results), flush=True)
