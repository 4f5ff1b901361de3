"""Too many scenarios are refused before their paths are built."""

import pytest

from tailrace.errors import StudyError
from tests.cases import plant, units
from tests.models.portfolio.cases import inflow_rows, run


@pytest.mark.parametrize("kind", ["futures", "bidding"])
@pytest.mark.parametrize(("prices", "inflows"), [(20_100, 0), (201, 100)])
def test_the_count_is_checked_before_the_paths(kind, prices, inflows):
    paths = {f"p{n}": [100] for n in range(prices)}
    tables = {"inflow_scenarios": inflow_rows("a", **{f"i{n}": 1 for n in range(inflows)})}
    # The prices cover only one of the two periods, which building a path would report.
    with pytest.raises(StudyError, match=f"20,100 scenarios.*paths of price than {prices:,}"):
        run(kind, [plant("a")], units("a", 1, 10), paths, 1, tables, periods=2)
