"""`python -m benchmarks [NAME...]` runs the named benchmarks, or all, each in its own process."""

import subprocess
import sys
from pathlib import Path


def main(asked: list[str]) -> int:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    names = [path.stem for path in modules if "\ndef main(" in path.read_text("utf-8")]
    if unknown := set(asked) - set(names):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from {', '.join(names)}.")
    failed = 0
    for name in asked or names:
        print(f"\n== {name}", flush=True)
        code = f"from benchmarks.{name} import main; main()"
        failed |= subprocess.run([sys.executable, "-c", code]).returncode
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
