"""A policy written as rows of `policy_weights`, and read back from them."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.errors import StudyError
from tailrace.models.studies.long_term.cost_to_go import CostTable, CostToGo, Policy
from tailrace.models.studies.long_term.dp import GridSearch
from tailrace.models.studies.long_term.inflow_model import WetnessClassifier
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.ndp import FINAL_SEARCH
from tailrace.models.studies.long_term.network import Network
from tailrace.warehouse.schemas.long_term import POLICY_WEIGHTS

POLICY_KEY = ("chain", "policy")


def policy_rows(case: Case, method: str, policy: Policy) -> pl.DataFrame:
    """Return the rows of `policy_weights` that hold this policy."""
    frames = []

    def add(part: str, values: Floats, **labels: object) -> None:
        frame = pl.DataFrame({"position": np.arange(values.size), "value": values.ravel()})
        labels |= {"part": part, "method": method}
        frame = frame.with_columns(pl.lit(value).alias(name) for name, value in labels.items())
        frames.append(POLICY_WEIGHTS.conform(frame))

    for plant, weight in zip(case.plants, policy.classifier.weights, strict=True):
        figures = np.array([plant.volume_min_hm3, plant.volume_max_hm3, weight])
        add("plant", figures, plant=plant.plant)
    for month, start in enumerate(case.months.frame["start"]):
        add("thresholds", policy.classifier.thresholds[month], start=start)
        for wetness, function in enumerate(policy.cost_to_go[month]):
            for part, values in vars(function).items():
                add(part, values, start=start, wetness=wetness)
    return pl.concat(frames)


def read_policy(case: Case, rows: pl.DataFrame) -> Policy:
    """Return the policy in one method's rows. A study that starts later takes its last months."""
    weights = _plant_weights(case, rows.filter(part="plant"))
    starts = rows["start"].drop_nulls().unique().sort()
    local = starts.dt.convert_time_zone(case.months.timezone).dt.offset_by("12h")
    wanted = [edge.month for edge in case.months.local_edges[:-1]]
    if local.dt.month().to_list()[-len(wanted) :] != wanted:
        raise StudyError(
            f"the stored policy is for the {len(starts)} months from {local[0]:%B} to "
            f"{local[-1]:%B}; this study must lie within them and end with the last",
            POLICY_KEY,
        )
    months = [rows.filter(start=start) for start in starts[-len(wanted) :]]
    cost_to_go = [_read_cost_to_go(month, len(case.reservoirs)) for month in months]
    thresholds = np.array([_array(month, "thresholds") for month in months])
    first = cost_to_go[0][0]
    search = GridSearch(len(first.costs)) if isinstance(first, CostTable) else FINAL_SEARCH
    return Policy(cost_to_go, WetnessClassifier(weights, thresholds), search)


def stored_water_values(
    rows: pl.DataFrame, start: datetime, volumes_hm3: Mapping[str, float]
) -> dict[str, float]:
    """Return each reservoir's water value at a month's start and volumes, by one method's rows."""
    plants = rows.filter(part="plant").group_by("plant", maintain_order=True).agg("value").rows()
    ranges = {name: (empty, full - empty) for name, (empty, full, _) in plants if full > empty}
    empty, useful = np.array([*ranges.values()]).T
    fill = ((np.array([volumes_hm3[name] for name in ranges]) - empty) / useful).clip(0, 1)
    functions = _read_cost_to_go(rows.filter(start=start), len(ranges))
    step = functions[0].resolution
    # Near a full reservoir, the forward difference starts lower so that it ends at full.
    low = fill[:, None] - np.diag(np.maximum(fill + step - 1, 0))
    saving = np.mean([f(low) - f(low + step * np.eye(len(fill))) for f in functions], axis=0)
    return dict(zip(ranges, (saving / (step * useful)).tolist(), strict=True))


def _plant_weights(case: Case, rows: pl.DataFrame) -> Floats:
    """Return the classifier's weights, after checking that the plants and volumes are the same."""
    names = rows["plant"].unique(maintain_order=True).to_list()
    if names != list(case.position):
        raise StudyError(f"the stored policy is for other plants: {', '.join(names)}", POLICY_KEY)
    figures = rows["value"].to_numpy().reshape(len(names), -1)
    for plant, (empty, full, _) in zip(case.plants, figures, strict=True):
        if (plant.volume_min_hm3, plant.volume_max_hm3) != (empty, full):
            cause = f"in the stored policy, plant {plant.label} holds {empty:g} to {full:g} hm³"
            raise StudyError(cause, POLICY_KEY)
    return figures[:, -1]


def _read_cost_to_go(month: pl.DataFrame, reservoirs: int) -> list[CostToGo]:
    """Return the table or the network of each wetness class in one month's rows."""

    def read(rows: pl.DataFrame) -> CostToGo:
        if (costs := _array(rows, "costs")).size:
            return CostTable(costs.reshape([round(costs.size ** (1 / reservoirs))] * reservoirs))
        return Network(_array(rows, "hidden").reshape(-1, reservoirs + 1), _array(rows, "output"))

    return [read(month.filter(wetness=w)) for w in month["wetness"].drop_nulls().unique().sort()]


def _array(rows: pl.DataFrame, part: str) -> Floats:
    return rows.filter(part=part).sort("position")["value"].to_numpy()
