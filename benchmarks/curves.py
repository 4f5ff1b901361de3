"""Time, memory and error of fitting every plant of the national decks in ../shared/data."""

from functools import partial

from benchmarks.common import DATA, heading, peak_gb, row, skip_without, timed
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.transforms.readers.sources import Options, Source, discover

WHOLE_RESERVOIR = FitOptions(window_hours=None, per_unit_count=False)
CASES = (
    ("dessem-2025-10-11", "one day, each number of units", FitOptions()),
    ("dessem-2025-10-11", "one day", FitOptions(per_unit_count=False)),
    ("dessem-2025-10-11", "whole reservoir", WHOLE_RESERVOIR),
    ("newave-2025-11", "whole reservoir", WHOLE_RESERVOIR),
    ("newave-2018-01", "whole reservoir", WHOLE_RESERVOIR),
)


def main() -> None:
    columns = "Window", "Curves", "Median %", "Within 1%", "Worst %", "Seconds", "Peak MB"
    heading("The mean error of each curve", "Deck", *columns)
    for deck, window, options in CASES:
        found = discover(DATA / "cepel" / deck, Options())
        tables = next(source for source in found if isinstance(source, Source)).read().tables
        fitted, seconds, _ = timed(partial(fit_system, tables, options))
        error = fitted["fpha_quality"]["mean_error_pct"]
        errors = f"{error.median():.3f}", f"{(error <= 1).mean():.1%}", f"{error.max():.2f}"
        row(f"`{deck}`", window, len(error), *errors, f"{seconds:.1f}", f"{1024 * peak_gb():.0f}")


if __name__ == "__main__":
    skip_without(DATA / "cepel")
    main()
