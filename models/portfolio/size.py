"""Refuse a study that has too many scenarios."""

from tailrace.aliases import Tables
from tailrace.errors import StudyError
from tailrace.models.portfolio.keys import PortfolioKeys

# Crossing is refused above this number, because memory and time grow with it.
MAX_SCENARIOS = 20_000


def check_crossing(price_paths: int, inflow_paths: int) -> None:
    """Raise StudyError if crossing these numbers of paths gives too many scenarios."""
    if (total := price_paths * inflow_paths) > MAX_SCENARIOS:
        raise StudyError(
            f"crossing gives {total:,} scenarios, and the maximum is {MAX_SCENARIOS:,}. Give fewer "
            f"paths of price than {price_paths:,}"
            + (f", or of inflow than {inflow_paths:,}" if inflow_paths > 1 else ""),
            ("scenarios",),
        )


def check_tables_of_scenarios(study: PortfolioKeys, tables: Tables) -> None:
    """Raise StudyError if the user's own scenarios are too many, before any path is built."""
    prices = 0 if study.price else tables["price_scenarios"]["scenario"].n_unique()
    inflows = tables["inflow_scenarios"]["scenario"].n_unique()
    if study.scenarios.combine == "crossed":
        check_crossing(prices, 1 if study.scenarios.inflow_years else max(inflows, 1))
