"""Fit the minimum of a few planes to a set of points.

A plane is a row of terms. It multiplies a design matrix whose first column is ones and whose last
is flow. The caller measures each axis from its end of lowest power, so no term needs to be
negative. Terms are kept non-negative, so the curve is never below zero in its window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import ConvexHull

from tailrace.aliases import Floats, Mask

# Rounds of least-squares refitting. More are slower, and fewer may stop short of the best fit.
MAX_REFITS = 12
# The pull of a plane towards its last value. More slows the refit; less risks a singular matrix.
DAMPING = 1e-7
# Planes are dropped while the error grows by less than this fraction. A larger value gives fewer
# constraints and a larger error.
ERROR_GROWTH = 0.02


@dataclass(frozen=True)
class FitData:
    """The weighted points to fit. If `through_origin`, the first plane has only a flow term."""

    design: Floats
    power: Floats
    weight: Floats
    through_origin: bool

    @cached_property
    def columns(self) -> Floats:
        return np.ascontiguousarray(self.design.T)

    @cached_property
    def products(self) -> Floats:
        """Return each point's part of the normal equations, weight · x · (x, power)ᵀ, as a row."""
        right = np.column_stack([self.design, self.power]) * self.weight[:, None]
        return (self.design[:, :, None] * right[:, None, :]).reshape(len(right), -1)

    def error(self, planes: Floats) -> float:
        """Return the weighted relative error, Σ weight · |curve − power| / Σ weight · power."""
        curve = (planes @ self.columns).min(axis=0)
        return float(self.weight @ np.abs(curve - self.power) / (self.weight @ self.power))

    def shares(self, planes: Floats) -> Floats:
        """Return, by plane and point, 1 where the plane is lowest. Tied planes share the 1."""
        values = planes @ self.columns
        minimum = values <= values.min(axis=0) + 1e-12
        return np.asarray(minimum / minimum.sum(axis=0))


def fit_envelope(data: FitData, nodes: Mask, max_planes: int, tolerance: float) -> Floats:
    """Return at most `max_planes` planes, and no more than the error `tolerance` needs."""
    facets = _upper_hull(data.design[nodes], data.power[nodes])
    planes = _merge_facets(data, facets, max_planes)
    # The hull is often a local minimum of the error. Two unconditional half steps escape it.
    for _ in range(2):
        planes = (planes + _least_squares(data, planes)) / 2
    planes, error = _refit(data, planes, MAX_REFITS)
    allowed = max(tolerance, (1 + ERROR_GROWTH) * error)
    while len(planes) > 1:
        fewer = _drop_one_plane(data, planes)
        if data.error(fewer) > allowed:
            fewer, error = _refit(data, fewer, MAX_REFITS // 4)
            if error > allowed:
                break
        planes = fewer
    return planes


def _upper_hull(design: Floats, power: Floats) -> Floats:
    """Return the facets of the concave envelope of the points."""
    points = np.column_stack([design[:, 1:], power])
    # A point far below the centre gives the hull a volume even if the curve is flat.
    low_point = np.append(points[:, :-1].mean(axis=0), -1.0)
    equations = ConvexHull(np.vstack([points, low_point]), qhull_options="QJ").equations
    upper = equations[equations[:, -2] > 1e-3]
    return np.asarray(-np.column_stack([upper[:, -1], upper[:, :-2]]) / upper[:, [-2]])


def _merge_facets(data: FitData, facets: Floats, max_planes: int) -> Floats:
    """Replace similar facets by their mean, weighted by the points at which each is lowest."""
    cover = np.bincount((data.design @ facets.T).argmin(axis=1), data.weight, len(facets))
    facets, cover = facets[cover > 0], cover[cover > 0]
    available = max_planes - data.through_origin
    if len(facets) > available > 0:
        groups = fcluster(linkage(facets, "ward"), available, "maxclust")
        members = (np.unique(groups)[:, None] == groups) * cover
        facets = members @ facets / members.sum(axis=1, keepdims=True)
    planes = np.maximum(facets[:available], 0)
    if not data.through_origin:
        return planes
    flow = data.design[:, -1]
    origin_plane = np.zeros(data.design.shape[1])
    origin_plane[-1] = (data.power[flow > 0] / flow[flow > 0]).max()
    return np.vstack([origin_plane, planes])


def _refit(data: FitData, planes: Floats, rounds: int) -> tuple[Floats, float]:
    """Refit each plane to the points where it is lowest, and return the planes and their error.

    The hull lies above every point. CEPEL lowers the whole curve by one factor; this project
    instead adjusts every term of every plane, for as long as the error falls.
    """
    error = data.error(planes)
    for _ in range(rounds):
        change = _least_squares(data, planes) - planes
        trials = (planes + step * change for step in (1, 0.5, 0.2))
        better = next(((t, e) for t in trials if (e := data.error(t)) < 0.998 * error), None)
        if better is None:
            break
        planes, error = better
    return planes, error


def _least_squares(data: FitData, planes: Floats) -> Floats:
    """Refit all planes once. A term that turns negative is fixed at zero, and the rest refitted."""
    count, terms = planes.shape
    equations = (data.shares(planes) @ data.products).reshape(count, terms, terms + 1)
    # The damping gives a unique solution for a plane that has too few points.
    gram = equations[..., :-1] + DAMPING * np.eye(terms)
    moment = equations[..., -1] + DAMPING * planes
    free = np.ones(planes.shape, bool)
    free[0, :-1] = not data.through_origin
    while True:
        matrix = np.where(free[:, :, None] & free[:, None, :], gram, np.eye(terms))
        refitted = np.linalg.solve(matrix, (moment * free)[..., None])[..., 0]
        if refitted.min() >= 0:
            return np.asarray(refitted, float)
        free &= refitted >= 0


def _drop_one_plane(data: FitData, planes: Floats) -> Floats:
    """Return the planes without the one whose removal raises the curve least."""
    values = planes @ data.columns
    minimum = values.min(axis=0)
    binding = (values == minimum) & ((values == minimum).sum(axis=0) == 1)
    increase = binding @ (data.weight * (np.where(binding, np.inf, values).min(axis=0) - minimum))
    return np.delete(planes, data.through_origin + increase[data.through_origin :].argmin(), axis=0)
