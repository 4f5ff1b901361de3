"""Time, memory and error of fitting every plant of the national decks in ../shared/data."""

import resource
import sys
import time
from pathlib import Path

import polars as pl

from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.transforms.readers.sources import Options, Source, discover

DECKS = Path(__file__).parents[2] / "shared" / "data" / "cepel"
WHOLE_RESERVOIR = FitOptions(window_hours=None, per_unit_count=False)
CASES = (
    ("dessem-2025-10-11", "one day, each number of units", FitOptions()),
    ("dessem-2025-10-11", "one day", FitOptions(per_unit_count=False)),
    ("dessem-2025-10-11", "whole reservoir", WHOLE_RESERVOIR),
    ("newave-2025-11", "whole reservoir", WHOLE_RESERVOIR),
    ("newave-2018-01", "whole reservoir", WHOLE_RESERVOIR),
)


def main() -> None:
    if not DECKS.is_dir():
        print("Skipped: the real decks are not in ../shared/data.")
        return
    print("| Deck | Window | Curves | Median % | Within 1% | Worst % | Seconds | Peak MB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for deck, window, options in CASES:
        found = discover(DECKS / deck, Options())
        tables = next(source for source in found if isinstance(source, Source)).read().tables
        started = time.perf_counter()
        quality = fit_system(tables, options)["fpha_quality"]
        seconds = time.perf_counter() - started
        error = pl.col("mean_error_pct")
        median, within, worst = quality.select(
            median=error.median(), within=(error <= 1).mean(), worst=error.max()
        ).row(0)
        print(
            f"| `{deck}` | {window} | {quality.height} | {median:.3f} | {within:.1%} "
            f"| {worst:.2f} | {seconds:.1f} | {_peak_mb():.0f} |"
        )


def _peak_mb() -> float:
    """Of the whole process so far, with its imports and the reading of the decks."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
