"""Create a virtual environment with Tailrace and its tested dependencies, using only Python."""

import shutil
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTALL_OPTIONS = ["--quiet", "--constraint", "constraints.txt", "--editable"]


def create_venv(folder: Path) -> list[str]:
    """Create a virtual environment, and return the command that installs into it."""
    python = str(folder / ("Scripts" if sys.platform == "win32" else "bin") / "python")
    if find_spec("ensurepip"):
        installer = [python, "-m", "pip", "install", "--disable-pip-version-check"]
    elif find_spec("pip"):  # Debian's Python can come without ensurepip
        installer = [sys.executable, "-m", "pip", "--python", python, "install"]
    elif shutil.which("uv"):
        installer = ["uv", "pip", "install", "--python", python]
    else:
        sys.exit("This Python has no pip; on Debian or Ubuntu, install python3-venv.")
    venv.create(folder, with_pip=installer[0] == python, symlinks=sys.platform != "win32")
    return installer


def main(folder: Path, extra: str = "dev") -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before anything has checked it)
        sys.exit("Tailrace needs Python 3.11 or later; name one with `make PYTHON=python3.11`.")
    # pip's output is shown only on failure, so that its warnings do not hide the demo's output.
    command = [*create_venv(folder), *INSTALL_OPTIONS, f".[{extra}]"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        print(done.stdout, done.stderr, file=sys.stderr)
    return done.returncode


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), *sys.argv[2:]))
