"""Requirements on the power system that have a slack: reserves and limits on sums of power."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable


@dataclass(frozen=True, eq=False)
class RequirementSlack:
    """The slack of one family of requirements, and which of those requirements are soft."""

    variable: Variable
    soft: xr.DataArray


def add_requirement(
    model: Model,
    name: str,
    terms: Iterable[LinearExpression],
    required: xr.DataArray,
    soft: Sequence[bool],
) -> RequirementSlack:
    """Add  Σ terms + slack ≥ required  wherever `required` is finite.

    The slack is fixed at zero unless the requirement is `soft`.
    """
    index = required.indexes[required.dims[0]]
    is_soft, finite = xr.DataArray(np.asarray(soft, bool), [index]), np.isfinite(required)
    upper = xr.where(finite & is_soft, np.inf, 0)
    slack = model.add_variables(0, upper, [index, required.indexes["period"]], name=f"{name}_slack")
    if finite.any():
        total = sum(terms, 1 * slack)
        model.add_constraints(total >= required.where(finite, 0), name=name, mask=finite)
    return RequirementSlack(slack, is_soft)
