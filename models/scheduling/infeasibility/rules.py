"""The rules that a remedy may relax, as a table with one row for each side of a constraint."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np
import polars as pl
import xarray as xr
from linopy import Model, Variable
from numpy.typing import ArrayLike

from tailrace.models.solve.algebra import RowBuilder

# The weight of one unit in a state that a rule forbids, as a power. With much more, a remedy would
# rather exceed a limit on power by a lot than switch one unit, and with much less the reverse.
MW_PER_UNIT = 100.0

Side = Literal["lower", "upper"]


class Kind(IntEnum):
    """The kinds of rule. A remedy keeps to one kind if it can, and they are tried in this order."""

    CONTRACT = 0
    EXTENSION = 1
    SYSTEM = 2
    WATER = 3
    UNIT_STATE = 4
    UNIT_OUTPUT = 5
    NETWORK = 6


@dataclass(frozen=True, eq=False)
class Owners:
    """What each constraint is about: its `plant` and `unit` in `findings`, and its label in text.

    Each is given along the constraint's first dimension, or for all of its dimensions.
    """

    ids: ArrayLike
    labels: ArrayLike
    units: ArrayLike = ""

    @classmethod
    def of(cls, noun: str, ids: Sequence[str]) -> "Owners":
        return cls(list(ids), [f"{noun} {name}".strip() for name in ids])


@dataclass(frozen=True, eq=False)
class Rule:
    """One side of a linopy constraint, with the words that `findings` has for it.

    `name`, `measure`, `weight` and `where` are one value, or are given as `Owners` are. `period` is
    needed only if the constraint holds in a period but has no such dimension. If `audited`, the
    audit's findings on the rule are reported in place of the slack, as their amounts are in the
    user's terms. The audit may also have them under one of `other_names`.
    """

    constraint: str
    side: Side
    kind: Kind
    owners: Owners
    name: ArrayLike
    measure: ArrayLike
    weight: ArrayLike = 1.0
    audited: bool = False
    other_names: Sequence[str] = ()
    where: ArrayLike = True
    period: ArrayLike = -1

    def rows(self, model: Model) -> pl.DataFrame:
        """Return one row for each constraint. The `period` −1 stands for the whole horizon."""
        labels = model.constraints[self.constraint].labels
        labels = labels.transpose(..., "period", missing_dims="ignore")

        def column(values: ArrayLike) -> np.ndarray:
            array = np.asarray(values)
            array = array.reshape(array.shape + (1,) * (labels.ndim - array.ndim))
            return np.broadcast_to(array, labels.shape).ravel()

        has_periods = "period" in labels.dims
        columns = {
            "row": column(labels),
            "plant": column(np.asarray(self.owners.ids, str)),
            "unit": column(np.asarray(self.owners.units, str)),
            "label": column(np.asarray(self.owners.labels, str)),
            "rule": column(np.asarray(self.name, str)),
            "measure": column(np.asarray(self.measure, str)),
            "weight": column(self.weight).astype(float),
            "period": column(
                labels["period"].broadcast_like(labels) if has_periods else self.period
            ),
        }
        rows = pl.DataFrame(columns).filter(column(self.where), pl.col("row") >= 0)
        return rows.cast({"row": pl.Int64, "period": pl.Int64}).with_columns(
            sign=1.0 if self.side == "lower" else -1.0,
            kind=int(self.kind),
            audited=self.audited,
            other_names=pl.lit(list(self.other_names), pl.List(pl.String)),
        )


@dataclass(eq=False)
class RuleSet:
    """The rules of a model, and the names of the constraints that an explanation leaves out.

    Those left out either follow from the rules, or mix several rules that are restated one by one.
    Every other constraint is physics, and always holds.
    """

    model: Model
    rules: list[Rule] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def table(self) -> pl.DataFrame:
        """Return the rows of every rule whose constraint the model has at present."""
        present = (rule for rule in self.rules if rule.constraint in self.model.constraints)
        return pl.concat(rule.rows(self.model) for rule in present)

    def widen_bounds(
        self, variable: Variable, name: str, lower: ArrayLike, upper: ArrayLike
    ) -> tuple[str, str]:
        """Widen a variable's bounds to `lower` and `upper`, and keep the old ones as constraints.

        Return the names of the constraints for the lower and for the upper bounds.
        """
        like, rows = variable.labels, RowBuilder(self.model)
        old_lower, old_upper = (bound.to_numpy() for bound in (variable.lower, variable.upper))
        names, exists = (f"{name}_lower", f"{name}_upper"), like.to_numpy() >= 0
        rows.add(names[0], like, [(1, variable)], ">=", old_lower, exists & (old_lower > lower))
        rows.add(names[1], like, [(1, variable)], "<=", old_upper, exists & (old_upper < upper))
        set_bounds(variable, np.minimum(old_lower, lower), np.maximum(old_upper, upper))
        return names


def set_bounds(variable: Variable, lower: ArrayLike, upper: ArrayLike) -> None:
    """Replace a variable's bounds by arrays that broadcast to its shape."""

    def labelled(values: ArrayLike) -> xr.DataArray:
        return variable.labels.copy(data=np.broadcast_to(np.asarray(values, float), variable.shape))

    variable.update(lower=labelled(lower), upper=labelled(upper))
