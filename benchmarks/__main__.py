"""`python -m benchmarks [NAME...]` runs the named benchmarks, or all, each in its own process.

`python -m benchmarks.NAME PART...` runs some parts of one, if it ends with `run_parts`.
"""

import subprocess
import sys
from pathlib import Path


def main(asked: list[str]) -> int:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    names = [path.stem for path in modules if "__main__" in path.read_text("utf-8")]
    if unknown := set(asked) - set(names):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from {', '.join(names)}.")
    failed = 0
    for name in asked or names:
        print(f"\n== {name}", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
