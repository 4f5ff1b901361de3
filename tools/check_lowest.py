"""Install Tailrace with the lowest versions that pyproject.toml allows, and try its main commands.

Run it with the Python of the development environment, which has uv. Indirect dependencies keep
their versions of constraints.txt where they can, so that a new release does not change the check.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from check_wheel import copy_without_links
from install import ROOT

EXAMPLE = "drowned-cascade"
# The libraries differ in how they escape a path in a glob or a URL.
WORKSPACE = "d'Água #1 %20 [a] {b} $c"


def install_lowest(folder: Path) -> Path:
    """Create an environment in `folder`, and return the path of its `tailrace` command."""

    def uv(*arguments: str | Path) -> None:
        subprocess.run([sys.executable, "-m", "uv", "--quiet", *arguments], check=True)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    direct = {re.split(r"[\[>]", requirement)[0] for requirement in project["dependencies"]}
    tested = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    # uv prefers the versions that its output file already holds.
    pins, environment = folder / "lowest.txt", folder / "env"
    pins.write_text("\n".join(pin for pin in tested if pin.split("==")[0].lower() not in direct))
    source, python = copy_without_links(folder / "copy"), f"--python={environment}"
    uv("venv", f"--python={sys.executable}", environment)
    lowest = ("--resolution=lowest-direct", f"--output-file={pins}")
    uv("pip", "compile", python, *lowest, source / "pyproject.toml")
    uv("pip", "install", python, f"--requirements={pins}", source)
    return Path(sysconfig.get_path("scripts", "venv", {"base": environment}), "tailrace")


def output(command: Path, workspace: Path, *arguments: str | Path) -> str:
    """Run one command with no Prefect server of the developer's, and return its standard output."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "PYTHON"))}
    done = subprocess.run(
        [command, "--workspace", workspace, *arguments],
        env=environment | {"PREFECT_HOME": str(workspace.with_name("prefect"))},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        sys.exit(f"`tailrace {arguments[0]}` failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def check_commands(command: Path, workspace: Path) -> None:
    tailrace = partial(output, command, workspace)

    def count(rows: str) -> int:
        return int(tailrace("sql", "--csv", f"SELECT count(*) FROM {rows}").split()[1])

    examples = ROOT / "src" / "tailrace" / "examples"
    tailrace("init", "--example", EXAMPLE)
    tailrace("ingest", examples / "hydro-commitment", examples / "bidding")
    assert count("(SELECT DISTINCT system FROM plants)") == 3

    printed = tailrace("run", EXAMPLE, "--json")
    assert printed.startswith("{"), f"`run --json` printed more than JSON:\n{printed}"
    assert json.loads(printed)["violations"] == 0

    tailrace("export", "--to", workbook := workspace / "schedule.xlsx")
    assert workbook.stat().st_size

    trial = workspace / "inbox" / "trial.csv"
    trial.write_text("market,zone,start,hours,price,currency\nTRIAL,Z,2030-01-01 00:00,1,7,EUR\n")
    tailrace("refresh")
    assert count("prices WHERE market = 'TRIAL'") == 1
    tailrace("withdraw", trial)
    assert count("prices WHERE market = 'TRIAL'") == 0


def main() -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        check_commands(install_lowest(folder), folder / WORKSPACE)
    print("The main commands work with the lowest versions that pyproject.toml allows.")


if __name__ == "__main__":
    main()
