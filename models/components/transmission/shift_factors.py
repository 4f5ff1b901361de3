"""The DC power flow of one topology, and its shift factors, from one sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tailrace.aliases import Floats
from tailrace.errors import InputError
from tailrace.models.case.grid import BASE_MVA
from tailrace.models.case.transmission import Topology


class ShiftFactors:
    """Solves the power flow of a topology. `island` is by bus, and the largest island is 0.

    flow = susceptance · (angle[from_bus] − angle[to_bus] − shift),  Σ flows out = injection

    A bus coupler has no reactance. Its flow is an unknown beside the angles, and its equation is
    angle[from_bus] − angle[to_bus] = shift. The couplers must form no loop.
    """

    def __init__(self, topology: Topology, buses: int) -> None:
        count = len(topology.branches)
        where = np.tile(np.arange(count), 2), np.r_[topology.from_bus, topology.to_bus]
        incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), where), (count, buses))
        _, island = connected_components(abs(incidence.T) @ abs(incidence), directed=False)
        self.island = np.argsort(np.argsort(-np.bincount(island), stable=True))[island]
        # The first bus of each island has the angle zero.
        self._free = np.setdiff1d(np.arange(buses), np.unique(island, return_index=True)[1])
        is_coupler, reduced = topology.reactance_pu == 0, incidence[:, self._free]
        susceptance = BASE_MVA / np.where(is_coupler, np.inf, topology.reactance_pu)
        couplers = sparse.eye_array(count, format="csc")[:, np.flatnonzero(is_coupler)]
        per_angle = sparse.diags_array(susceptance) @ reduced
        self._flow_per_unknown = sparse.hstack([per_angle, couplers], "csr")
        ties = couplers.T @ reduced
        matrix = sparse.block_array([[reduced.T @ per_angle, ties.T], [ties, None]], format="csc")
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise InputError(
                "the grid's power flow has no solution, because positive and negative reactances "
                "cancel out between some buses"
            ) from error
        shift = np.radians(topology.shift_deg)
        shift_flow = -susceptance * shift
        # The flows that the phase shifters drive when nothing is injected.
        self.loop_flow_mw = shift_flow - self._driven_by(
            incidence.T @ shift_flow, -shift[is_coupler]
        )

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Return each branch's flow, for injections that add up to zero in each island."""
        return np.asarray(self._driven_by(injection_mw) + self.loop_flow_mw)

    def of_sum(self, branch_weights: Floats) -> Floats:
        """Return by how much a MW at each bus raises a weighted sum of flows."""
        factors = np.zeros(len(self.island))
        by_equation = self._factors.solve(branch_weights @ self._flow_per_unknown, "T")
        factors[self._free] = by_equation[: len(self._free)]
        return factors

    def _driven_by(self, injection_mw: Floats, coupler_shift: Floats | float = 0.0) -> Floats:
        known, free = np.empty(self._factors.shape[0]), len(self._free)
        known[:free], known[free:] = injection_mw[self._free], coupler_shift
        return np.asarray(self._flow_per_unknown @ self._factors.solve(known))
