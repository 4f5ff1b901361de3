"""A system's contracts, mapped to a study's periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.errors import InputError
from tailrace.models.case.horizon import Horizon

# A sale counts as positive and a purchase as negative.
SIGN = pl.when(pl.col("side") == "sell").then(1.0).otherwise(-1.0)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Contract blocks, one for each row of `contracts`, over a study's horizon."""

    rows: pl.DataFrame
    horizon: Horizon

    @property
    def size_mw(self) -> Floats:
        return self.rows["size_mw"].to_numpy()

    @cached_property
    def delivery(self) -> Floats:
        """The mean power owed per MW traded, by block and period. A purchase is negative."""
        spans = self.horizon.spans(self.rows).select("begin", "end", SIGN).to_numpy()
        begin, end, sign = spans.T[..., None]
        return np.asarray(sign * np.diff(self.horizon.edges.clip(begin, end)) / self.horizon.hours)

    @property
    def revenue_per_mw(self) -> Floats:
        """Each block's revenue per MW traded, over its hours within the study."""
        hours = self.delivery.sum(axis=1) * self.horizon.hours
        return np.asarray(hours * self.rows["price"].to_numpy())


def signed_blocks(contracts: pl.DataFrame, horizon: Horizon) -> Blocks:
    return Blocks(contracts.filter("signed"), horizon)


def offered_blocks(contracts: pl.DataFrame, horizon: Horizon, notes: list[str]) -> Blocks:
    """Return the unsigned blocks that deliver wholly within the study, and note the others."""
    rows = horizon.spans(contracts.filter(~pl.col("signed")))
    uneven = rows.filter(pl.struct("begin", "end").n_unique().over("contract") > 1)
    if uneven.height:
        raise InputError(
            f"contracts: the blocks of '{uneven['contract'][0]}' deliver over different periods"
        )
    # A study of whole days drifts an hour from the calendar when the clocks change.
    drift = 1 if horizon.hours > 1 else 0
    inside = (pl.col("begin") >= -drift) & (pl.col("end") <= horizon.edges[-1] + drift)
    if left_out := rows.filter(~inside)["contract"].unique(maintain_order=True).to_list():
        notes.append(
            f"These contracts deliver outside the study and are not traded: {', '.join(left_out)}."
        )
    return Blocks(rows.filter(inside), horizon)
