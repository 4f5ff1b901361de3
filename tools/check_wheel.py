"""Install Tailrace as a user would, outside the checkout, and run its demo there.

`python tools/check_wheel.py VENV` builds a wheel from a copy with no symbolic links, like a Git
checkout on Windows. If a URL such as `git+file:///...` follows, it installs that instead. It uses
the dependencies in the environment VENV, so that they need not be downloaded again.
"""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

from install import ROOT, create_venv

SOURCE_FOLDERS = ("src", "flows", "models", "transforms", "warehouse")
CHECK_EXAMPLES = """
import sys, tailrace
from tailrace.flows.planning.examples import example_folder
assert tailrace.__file__.startswith(sys.prefix), tailrace.__file__
assert all((example_folder(name) / "study.toml").is_file() for name in sys.argv[1:])
"""


def copy_without_links(copy: Path) -> Path:
    """Copy the source into `copy`, with each symbolic link as a text file, and return `copy`."""
    for name in SOURCE_FOLDERS:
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
    folders = {ROOT / name: installed / name for name in SOURCE_FOLDERS[1:]}
    return [
        str(path.relative_to(ROOT))
        for source, target in {ROOT / "src/tailrace": installed, **folders}.items()
        for path in source.rglob("*")
        if path.is_file()
        and "__pycache__" not in path.parts
        and path.name not in SOURCE_FOLDERS
        and not (target / path.relative_to(source)).exists()
    ]


def main(existing_venv: Path, url: str | None = None) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        paths = sysconfig.get_paths("venv", {"base": folder / "env"})
        dependencies = sysconfig.get_paths("venv", {"base": existing_venv})["purelib"]
        python, command = (str(Path(paths["scripts"], name)) for name in ("python", "tailrace"))
        install = create_venv(folder / "env")
        # pip builds a wheel from a folder, and installs that.
        source = url or str(copy_without_links(folder / "copy"))
        subprocess.run([*install, "--quiet", "--no-deps", source], check=True)
        shutil.rmtree(folder / "copy", ignore_errors=True)
        Path(paths["purelib"], "dependencies.pth").write_text(dependencies)

        examples = [path.parent.name for path in ROOT.glob("src/tailrace/examples/*/study.toml")]
        subprocess.run([python, "-c", CHECK_EXAMPLES, *examples], cwd=folder, check=True)
        subprocess.run([command, "demo"], cwd=folder, check=True)
        if missing := missing_files(Path(paths["purelib"], "tailrace")):
            sys.exit(f"The wheel lacks {', '.join(missing)}.")
    print(f"The installed package runs its demo, and finds all {len(examples)} examples.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
