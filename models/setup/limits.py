"""Every limit of a study's plants, period by period."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from tailrace.aliases import Row
from tailrace.models.case.cascade import LIMIT_ROWS
from tailrace.models.setup.river import River
from tailrace.transforms.curves.physics import Plant
from tailrace.warehouse.schemas.system import LEVEL_RAMP, LEVELS, RAMPS

# The columns of `plants`, and keys of `[plant.ID]`, that are limits.
STANDING = {
    "volume_min_hm3": ("volume_hm3", "lower"),
    "volume_max_hm3": ("volume_hm3", "upper"),
    "outflow_min_m3s": ("outflow_m3s", "lower"),
    "outflow_max_m3s": ("outflow_m3s", "upper"),
    "spill_min_m3s": ("spilled_m3s", "lower"),
    "spill_max_m3s": ("spilled_m3s", "upper"),
}
RAMP = "outflow_ramp_m3s_per_h"
NOUNS = {
    "volume_hm3": "volume",
    "forebay_m": "level",
    "outflow_m3s": "outflow",
    "turbined_m3s": "turbined flow",
    "spilled_m3s": "spill",
    "outflow_ramp_m3s_per_h": "outflow",
    "turbined_ramp_m3s_per_h": "turbined flow",
    "diverted_m3s": "diverted flow",
    "pumped_m3s": "pumped flow",
    LEVEL_RAMP: "level",
}


def limit_rows(
    river: River,
    plants: Sequence[Plant],
    table: pl.DataFrame,
    dated: pl.DataFrame,
    valued: Mapping[str, bool],
) -> pl.DataFrame:
    """From the `plants` table, the `limits` table and the study.

    A plant with no end volume, and whose water is not `valued`, aims to end as it began.
    """
    standing = {row["plant"]: row for row in table.iter_rows(named=True)}
    spans = river.horizon.spans(dated).partition_by("plant", as_dict=True)
    rows: list[Row] = []
    for plant in plants:
        stated = river.specs[plant.plant].model_dump(exclude_none=True)
        replaced = {(row["quantity"], row["side"]) for row in _standing(river, stated)}
        own = list(_standing(river, standing[plant.plant] | stated))
        if (plant.plant,) in spans:
            dated_rows = _dated(river, spans[plant.plant,])
            own += [row for row in dated_rows if (row["quantity"], row["side"]) not in replaced]
        own += _end(river, plant, valued[plant.plant])
        rows += [_started(river, plant, row) | {"plant": plant.plant} for row in own]

    frame = pl.DataFrame(rows, {**LIMIT_ROWS, "period": pl.List(pl.Int64)})
    first, ramp = pl.col("period") == 0, pl.col("quantity").is_in(RAMPS)
    frame = frame.explode("period").drop_nulls("period")
    unknown = ramp & first & pl.col("before_m3s").is_null()
    river.notes.extend(_unknown_starts(frame.filter(unknown), river))
    tightness = pl.when(pl.col("side") == "lower").then(-pl.col("value")).otherwise("value")
    return (
        frame.filter(~unknown)
        .with_columns(before_m3s=pl.when(ramp & first).then("before_m3s"))
        .filter(tightness == tightness.min().over("plant", "period", "rule", "firmness"))
        .unique(["plant", "period", "rule", "firmness"], keep="first", maintain_order=True)
    )


def _unknown_starts(ramps: pl.DataFrame, river: River) -> Iterator[str]:
    for (quantity,), rows in ramps.group_by("quantity", maintain_order=True):
        labels = [river.plants[name].label for name in rows["plant"].unique(maintain_order=True)]
        whose = f"plant{'s' * (len(labels) > 1)} {', '.join(labels)}"
        yield (
            f"The {NOUNS[quantity]} of {whose} before the start is unknown, so its ramp begins "
            "with the second period."
        )


def _row(quantity: str, side: str, value: float, periods: np.ndarray, firmness: str) -> Row:
    if quantity in RAMPS:
        rule = f"ramp {'down' if side == 'lower' else 'up'} of {NOUNS[quantity]}"
    else:
        rule = f"{'minimum' if side == 'lower' else 'maximum'} {NOUNS[quantity]}"
    row = {"quantity": quantity, "side": side, "value": value, "firmness": firmness, "rule": rule}
    return row | {"period": periods.tolist(), "before_m3s": None}


def _standing(river: River, values: Row) -> Iterator[Row]:
    always = np.arange(river.horizon.periods)
    for key, (quantity, side) in STANDING.items():
        if values.get(key) is not None:
            yield _row(quantity, side, values[key], always, "hard")
    if values.get(RAMP) is not None:
        yield _row(RAMP, "lower", -values[RAMP], always, "hard")
        yield _row(RAMP, "upper", values[RAMP], always, "hard")


def _dated(river: River, spans: pl.DataFrame) -> Iterator[Row]:
    """A flow's limit holds in each period that it touches, and a level's at each end within it."""
    horizon = river.horizon
    ends = horizon.edges[1:]
    for limit in spans.iter_rows(named=True):
        begin, end, quantity = limit["begin"], limit["end"], limit["quantity"]
        within = (
            (begin < ends) & (ends <= end) if quantity in LEVELS else horizon.touched(begin, end)
        )
        firmness = "soft" if limit["soft"] else "hard"
        for side in ("lower", "upper"):
            if limit[side] is not None and within.any():
                row = _row(quantity, side, limit[side], np.flatnonzero(within), firmness)
                yield row | {"before_m3s": limit["initial_m3s"] if begin == 0 else None}


def _end(river: River, plant: Plant, valued: bool) -> list[Row]:
    target = river.specs[plant.plant].end_volume_hm3
    if target is None and (valued or plant.initial_volume_hm3 == plant.volume_min_hm3):
        return []
    firmness = "target" if target is None else "hard"
    volume = plant.initial_volume_hm3 or 0 if target is None else target
    last = np.array([river.horizon.periods - 1])
    return [_row("volume_hm3", "lower", volume, last, firmness) | {"rule": "end volume"}]


def _started(river: River, plant: Plant, row: Row) -> Row:
    """A ramp on outflow starts from the last known one."""
    if row["quantity"] not in RAMPS or row["period"][0] > 0:
        return row
    if row["quantity"] == LEVEL_RAMP:
        return row | {"before_m3s": 0.0}  # the initial level is always known
    stated = river.specs[plant.plant].initial_outflow_m3s is not None
    if row["quantity"] == RAMP and (stated or row["before_m3s"] is None):
        row = row | {"before_m3s": river.last_outflow_m3s(plant)}
    return row
