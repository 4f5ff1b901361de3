"""The constraints and bounds that the user's function `extend` adds, as rules."""

from itertools import product

import numpy as np
import xarray as xr
from linopy import Model

from tailrace.models.case.keys import Extension
from tailrace.models.scheduling.infeasibility.rules import Kind, Owners, Rule, RuleSet, Side

CONSTRAINT, MEASURE = "added constraint", "in its own units"


def extension_rules(model: Model, extend: Extension | None) -> RuleSet:
    """Apply `extend` to a model, and return what it added as the first of the model's rules.

    A variable of its own whose bounds contradict each other has both of them as rules.
    """
    found, constraints = RuleSet(model), set(model.constraints)
    if extend is None:
        return found
    bounds = {name: (np.array(v.lower), np.array(v.upper)) for name, v in model.variables.items()}
    extend(model)

    sides: tuple[Side, Side] = ("lower", "upper")
    for name in [name for name in model.constraints if name not in constraints]:
        owners = _owners(name, model.constraints[name].labels)
        found.rules += [Rule(name, s, Kind.EXTENSION, owners, CONSTRAINT, MEASURE) for s in sides]
    for name, variable in model.variables.items():
        lower, upper = variable.lower.to_numpy(), variable.upper.to_numpy()
        wide = bounds.get(name) or (np.fmin(lower, upper), np.fmax(lower, upper))
        if (lower > wide[0]).any() or (upper < wide[1]).any():
            owners = _owners(name, variable.labels)
            restated = found.widen_bounds(variable, f"added_{name}", *wide)
            for constraint, side in zip(restated, sides, strict=True):
                rule = f"added {side} bound"
                found.rules.append(Rule(constraint, side, Kind.EXTENSION, owners, rule, MEASURE))
    return found


def _owners(name: str, labels: xr.DataArray) -> Owners:
    """Return `name` with the coordinates of each entry, such as `cap[a]`, apart from its period."""
    axes = [labels[dim].to_numpy() for dim in labels.dims if dim != "period"]
    ids = [f"{name}[{', '.join(map(str, key))}]" if key else name for key in product(*axes)]
    shaped = np.reshape(ids, [len(axis) for axis in axes])
    return Owners(shaped, shaped)
