"""Install Tailrace as a user would, outside the checkout, and run its demo there.

`python tools/check_wheel.py VENV` builds a wheel from a copy with no symbolic links, as Git makes
on Windows. With a URL such as `git+file:///...` after that, it installs the URL instead. The
dependencies are borrowed from the environment VENV, which saves fetching them again.
"""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

from install import ROOT, create

SOURCES = ("src", "flows", "models", "transforms", "warehouse")
FIND = """
import sys, tailrace
from tailrace.flows.planning.examples import example_folder
assert tailrace.__file__.startswith(sys.prefix), tailrace.__file__
assert all((example_folder(name) / "study.toml").is_file() for name in sys.argv[1:])
"""


def without_links(copy: Path) -> Path:
    for name in SOURCES:
        skipped = shutil.ignore_patterns("__pycache__", "*.egg-info")
        shutil.copytree(ROOT / name, copy / name, symlinks=True, ignore=skipped)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    for link in [path for path in copy.rglob("*") if path.is_symlink()]:
        target = link.readlink()
        link.unlink()
        link.write_text(str(target))
    return copy


def missing_files(installed: Path) -> list[str]:
    """Return the modules and data files of the checkout that the installed package lacks."""
    folders = {ROOT / name: installed / name for name in SOURCES[1:]}
    return [
        str(path.relative_to(ROOT))
        for source, target in {ROOT / "src/tailrace": installed, **folders}.items()
        for path in source.rglob("*")
        if path.is_file()
        and "__pycache__" not in path.parts
        and path.name not in SOURCES
        and not (target / path.relative_to(source)).exists()
    ]


def main(lender: Path, url: str | None = None) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        paths, lent = (
            sysconfig.get_paths("venv", {"base": env}) for env in (folder / "env", lender)
        )
        python, command = (str(Path(paths["scripts"], name)) for name in ("python", "tailrace"))
        install = create(folder / "env")
        # pip builds a wheel from a folder, and installs that.
        source = url or str(without_links(folder / "copy"))
        subprocess.run([*install, "--quiet", "--no-deps", source], check=True)
        shutil.rmtree(folder / "copy", ignore_errors=True)
        Path(paths["purelib"], "borrowed.pth").write_text(lent["purelib"])

        examples = [path.parent.name for path in ROOT.glob("src/tailrace/examples/*/study.toml")]
        subprocess.run([python, "-c", FIND, *examples], cwd=folder, check=True)
        subprocess.run([command, "demo"], cwd=folder, check=True)
        if missing := missing_files(Path(paths["purelib"], "tailrace")):
            sys.exit(f"The wheel lacks {', '.join(missing)}.")
    print(f"The installed package runs its demo, and finds all {len(examples)} examples.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
