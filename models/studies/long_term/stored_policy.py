"""A policy as rows of plain numbers, and back."""

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.errors import StudyError
from tailrace.models.studies.long_term.cost_to_go import CostToGo, Policy
from tailrace.models.studies.long_term.dp import Table, grid_search
from tailrace.models.studies.long_term.inflow_model import Gauge
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.ndp import FINAL_SEARCH
from tailrace.models.studies.long_term.network import Network
from tailrace.warehouse.schemas.long_term import POLICY_WEIGHTS

KEY = ("chain", "policy")


def weights_frame(basin: Basin, method: str, policy: Policy) -> pl.DataFrame:
    def rows(part: str, values: Floats, **where: object) -> pl.DataFrame:
        numbers = {"position": np.arange(values.size), "value": values.ravel()}
        labels = {name: pl.lit(value) for name, value in where.items()}
        frame = pl.DataFrame(numbers).with_columns(
            **labels, part=pl.lit(part), method=pl.lit(method)
        )
        return POLICY_WEIGHTS.conform(frame)

    def parts() -> Iterator[pl.DataFrame]:
        for plant, weight in zip(basin.plants, policy.gauge.weights, strict=True):
            figures = np.array([plant.volume_min_hm3, plant.volume_max_hm3, weight])
            yield rows("plant", figures, plant=plant.plant)
        for month, start in enumerate(basin.months.frame["start"]):
            yield rows("thresholds", policy.gauge.thresholds[month], start=start)
            for wetness, function in enumerate(policy.functions[month]):
                for part, values in function.arrays().items():
                    yield rows(part, values, start=start, wetness=wetness)

    return pl.concat(parts())


def policy_from(basin: Basin, rows: pl.DataFrame) -> Policy:
    """One method's policy. A study that starts later than it takes its last months."""
    weights = _check_plants(basin, rows.filter(part="plant"))
    stored = rows["start"].drop_nulls().unique().sort()
    local = stored.dt.convert_time_zone(basin.months.timezone).dt.offset_by("12h")
    ours = [edge.month for edge in basin.months.local_edges[:-1]]
    if local.dt.month().to_list()[-len(ours) :] != ours:
        raise StudyError(
            f"the stored policy is for the {len(stored)} months from {local[0]:%B} to "
            f"{local[-1]:%B}; this study must lie within them and end with the last",
            KEY,
        )
    months = [rows.filter(start=start) for start in stored[-len(ours) :]]
    count = len(basin.reservoirs)
    functions = [
        [_function(month.filter(wetness=wetness), count) for wetness in _classes(month)]
        for month in months
    ]
    first = functions[0][0]
    return Policy(
        functions,
        Gauge(weights, np.array([_array(month, "thresholds") for month in months])),
        grid_search(len(first.costs)) if isinstance(first, Table) else FINAL_SEARCH,
    )


def values_per_hm3(
    rows: pl.DataFrame, start: datetime, volumes_hm3: Mapping[str, float]
) -> dict[str, float]:
    """What one more hm³ in each reservoir saves, by one method's rows, at any volumes."""
    ranges = rows.filter(part="plant").group_by("plant", maintain_order=True).agg("value").rows()
    stores = {name: (empty, full - empty) for name, (empty, full, _) in ranges if full > empty}
    empty, useful = np.array([*stores.values()]).T
    fill = ((np.array([volumes_hm3[name] for name in stores]) - empty) / useful).clip(0, 1)
    month = rows.filter(start=start)
    functions = [_function(month.filter(wetness=w), len(stores)) for w in _classes(month)]
    step = functions[0].resolution
    # At the brim the step begins that much lower.
    less = fill[:, None] - np.diag(np.maximum(fill + step - 1, 0))
    saved = np.mean([f(less) - f(less + step * np.eye(len(fill))) for f in functions], axis=0)
    return dict(zip(stores, (saved / (step * useful)).tolist(), strict=True))


def _check_plants(basin: Basin, rows: pl.DataFrame) -> Floats:
    """The gauge's weights, if the plants and their reservoirs are those that were trained on."""
    names = rows["plant"].unique(maintain_order=True).to_list()
    if names != list(basin.place):
        raise StudyError(f"the stored policy is for other plants: {', '.join(names)}", KEY)
    figures = rows["value"].to_numpy().reshape(len(names), -1)
    for plant, (empty, full, _) in zip(basin.plants, figures, strict=True):
        if (plant.volume_min_hm3, plant.volume_max_hm3) != (empty, full):
            raise StudyError(
                f"the stored policy has plant {plant.label} hold {empty:g} to {full:g} hm³", KEY
            )
    return figures[:, -1]


def _classes(rows: pl.DataFrame) -> pl.Series:
    return rows["wetness"].drop_nulls().unique().sort()


def _array(rows: pl.DataFrame, part: str) -> Floats:
    return rows.filter(part=part).sort("position")["value"].to_numpy()


def _function(rows: pl.DataFrame, reservoirs: int) -> CostToGo:
    if (costs := _array(rows, "costs")).size:
        return Table(costs.reshape([round(costs.size ** (1 / reservoirs))] * reservoirs))
    return Network(_array(rows, "hidden").reshape(-1, reservoirs + 1), _array(rows, "output"))
