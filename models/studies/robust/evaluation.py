"""Plans tried on sampled winds and on real days, with commitments fixed (Viviescas 2019, 5.2)."""

from collections.abc import Callable, Iterator, Sequence

from tailrace.aliases import Floats
from tailrace.models.studies.robust.stages import Recourse

MIN_DEFICIT_MWH = 1e-4
FIRST_RESERVE_PCT = 8


def outcomes(recourse: Recourse, winds: Sequence[Floats]) -> Iterator[tuple[float, float]]:
    """The cost and the deficit in MWh under each wind. Both are infinite with no dispatch."""
    known: dict[bytes, tuple[float, float]] = {}
    for wind_mw in winds:
        if (key := wind_mw.tobytes()) not in known:
            cost = recourse.cost(wind_mw)
            deficit = recourse.deficit_mwh() if cost < float("inf") else cost
            known[key] = cost, deficit if deficit > MIN_DEFICIT_MWH else 0.0
        yield known[key]


def least_reserve(
    plan_with: Callable[[int], Recourse | None], winds: Sequence[Floats]
) -> tuple[int, Recourse] | None:
    """The least whole percent of reserve whose plan has no deficit, by doubling and bisection.

    A reserve for which there is no plan counts as too high.
    """
    short, ample, percent, best = -1, 101, 0, None
    while ample - short > 1:
        recourse = plan_with(percent)
        if recourse and any(deficit for _, deficit in outcomes(recourse, winds)):
            short = percent
        else:
            ample, best = percent, (percent, recourse) if recourse else best
        percent = (short + ample) // 2
        if ample > 100:
            percent = min(max(2 * short, FIRST_RESERVE_PCT), 100)
    return best
