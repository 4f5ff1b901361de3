"""A DuckDB client in another process and another folder, which stays connected."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

ANALYST = """
import duckdb, json, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for query in sys.stdin:
    print(json.dumps(connection.execute(query).fetchall(), default=str), flush=True)
"""


@contextmanager
def analyst(home, read_only, package=None):
    """Yield a function that runs a query. `package` is the folder of another DuckDB to use."""
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    command = [sys.executable, "-c", ANALYST, str(home / "warehouse.duckdb"), str(read_only)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=home.anchor, env=environment, **pipes) as process:

        def ask(query):
            print(*query.split(), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        ask("SELECT 1")
        yield ask
