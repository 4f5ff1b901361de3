"""Running, measuring and reporting. It imports little, so it does not add to the peak memory."""

import resource
import sys
from pathlib import Path
from time import perf_counter, process_time

DATA = Path(__file__).parents[2] / "shared" / "data"
NATIONAL_DAY = DATA / "cepel" / "dessem-2025-10-11"


def run_parts(*parts, arguments=()):
    """Run the functions that the command line names, or else all of them."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name](*arguments)


def skip_without(folder):
    if not folder.is_dir():
        print("Skipped: the real decks are not in ../shared/data.")
        sys.exit()


def timed(work):
    wall, cpu = perf_counter(), process_time()
    return work(), perf_counter() - wall, process_time() - cpu


def within_cpu(problem, seconds):
    """HiGHS's own limit is in wall time, which a busy machine would stretch."""
    end = process_time() + seconds
    return problem.run(1e6, lambda *_: process_time() > end)


def peak_gb():
    """The peak memory of the whole process so far. macOS counts it in bytes, and Linux in KB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def heading(title, *columns):
    """Begin a Markdown table, which `row` continues."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
