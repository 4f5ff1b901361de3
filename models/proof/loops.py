"""A bound on a diversion whose water can return at once, to no effect."""

import numpy as np

from tailrace.models.components.hydro import HydroModel
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.matrix_form import NEGLIGIBLE_COEFFICIENT, MatrixForm
from tailrace.models.solve.solution import Bounds


def idle_loop_bounds(form: MatrixForm, box: MatrixForm, hydro: HydroModel) -> list[Bounds]:
    """Return a maximum for each unlimited diversion to a plant with no units that spills it back.

        diverted[t] ≤ the most that the plant can take in period t with no spill

    If lowering both flows alike changes no constraint of `form` and adds no cost, every schedule
    has a twin in which one of them is zero. `box` is `form` with its implied bounds. The
    formulation is this project's own.
    """
    cascade, water, bounds = hydro.cascade, hydro.water, list[Bounds]()
    model = water.spilled_m3s.model
    # Less flow through a gate is always allowed.
    through_gates = constraint_labels(model, [gate.name for gate in hydro.spillways.gates])
    counts = np.isfinite(form.row_lower) | np.isfinite(form.row_upper)
    matrix = form.matrix[counts & ~np.isin(form.row_labels, through_gates)].tocsc()
    balances = model.constraints["water_balance"].labels.transpose(*water.spilled_m3s.dims)
    for position, channel in enumerate(cascade.channels):
        place = cascade.position.get(channel.to_plant or "")
        if place is None or channel.flow_max_m3s is not None or cascade.plants[place].units:
            continue
        assert water.channel_m3s is not None
        diverted = form.column_of[water.channel_m3s.labels.to_numpy()[position].ravel()]
        spilled = form.column_of[water.spilled_m3s.labels.to_numpy()[place].ravel()]
        is_idle = (
            (abs(matrix[:, diverted] + matrix[:, spilled]).sum(axis=0) <= NEGLIGIBLE_COEFFICIENT)
            & (form.costs[diverted] + form.costs[spilled] >= -NEGLIGIBLE_COEFFICIENT)
            & (form.lower[diverted] + form.lower[spilled] == 0)
        )
        # The balance is  leaving − diverted = entering.
        rows = form.row_labels.searchsorted(balances.to_numpy()[place].ravel())
        entries = form.matrix[rows].tocoo()
        highest = np.where(entries.data > 0, box.upper[entries.col], box.lower[entries.col])
        highest[np.isin(entries.col, [diverted, spilled])] = 0
        max_m3s = np.bincount(entries.row, entries.data * highest) - form.row_lower[rows]
        bounds.append(Bounds(form.labels[diverted[is_idle]], upper=max_m3s[is_idle].clip(0)))
    return bounds
