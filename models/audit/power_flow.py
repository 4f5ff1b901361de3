"""The audit's own DC power flow, which solves for the angles and uses no shift factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tailrace.aliases import Floats, Indices
from tailrace.models.audit.findings import Findings
from tailrace.models.case.grid import BASE_MVA, Grid, Line


def islands(from_bus: Indices, to_bus: Indices, buses: int) -> Indices:
    """Return the number of each bus's island."""
    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), (buses, buses))
    return np.asarray(connected_components(links, directed=False)[1])


def power_flow(
    from_bus: Indices, to_bus: Indices, reactance_pu: Floats, shift_deg: Floats, injected_mw: Floats
) -> Floats:
    """Return the flows by branch and period, for net injections by bus and period."""
    angles = _angles(from_bus, to_bus, reactance_pu, shift_deg, injected_mw)
    across = angles[from_bus] - angles[to_bus] - np.radians(shift_deg)[:, None]
    return np.asarray(BASE_MVA / reactance_pu[:, None] * across)


def _angles(
    from_bus: Indices, to_bus: Indices, reactance_pu: Floats, shift_deg: Floats, injected_mw: Floats
) -> Floats:
    """Return the angles in radians, by bus and period.

    One bus of each island is tied to the ground, which takes up any imbalance.
    """
    buses, susceptance = len(injected_mw), BASE_MVA / reactance_pu
    shift_mw, injected = (susceptance * np.radians(shift_deg))[:, None], injected_mw.copy()
    np.add.at(injected, from_bus, shift_mw)
    np.add.at(injected, to_bus, -shift_mw)
    _, grounded = np.unique(islands(from_bus, to_bus, buses), return_index=True)
    rows = np.r_[from_bus, to_bus, from_bus, to_bus, grounded]
    columns = np.r_[from_bus, to_bus, to_bus, from_bus, grounded]
    ties = np.full(len(grounded), BASE_MVA)
    entries = np.r_[susceptance, susceptance, -susceptance, -susceptance, ties]
    matrix = sparse.csc_array((entries, (rows, columns)), (buses, buses))
    return np.asarray(splu(matrix, "MMD_AT_PLUS_A").solve(injected))


def check_dc_power_flow(findings: Findings, grid: Grid, lines: list[Line], flows: Floats) -> None:
    """Solve a DC power flow for the injections that the flows imply, and compare the flows.

    The buses that couplers join are merged into one node, in which their angles differ only by the
    couplers' phase shifts. A coupler's own flow is checked by the balances of its buses.
    """
    starts, ends = (
        grid.buses.get_indexer([k.from_bus for k in lines]),
        grid.buses.get_indexer([k.to_bus for k in lines]),
    )
    reactance, shift = np.array([(line.reactance_pu, line.shift_deg) for line in lines], float).T
    is_coupler, buses = reactance == 0, len(grid.buses)
    couplers = starts[is_coupler], ends[is_coupler]
    node, idle = islands(*couplers, buses), np.zeros((buses, 1))
    offset = _angles(*couplers, np.ones(is_coupler.sum()), shift[is_coupler], idle)[:, 0]
    shift = shift - np.degrees(offset[starts] - offset[ends])
    starts, ends, others = node[starts], node[ends], ~is_coupler
    injected = np.zeros((node.max() + 1, grid.horizon.periods))
    np.add.at(injected, starts, np.nan_to_num(flows))
    np.add.at(injected, ends, -np.nan_to_num(flows))
    expected = power_flow(starts[others], ends[others], reactance[others], shift[others], injected)
    # A shift that is left on a coupler means that those around a loop do not cancel.
    errors = np.outer(BASE_MVA * np.radians(shift), np.ones(grid.horizon.periods))
    errors[others] = expected - flows[others]
    for line, error in zip(lines, abs(errors), strict=True):
        findings.check(line.line, "DC power flow", error, "MW")
