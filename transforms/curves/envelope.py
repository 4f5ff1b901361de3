"""A few planes whose least value follows a cloud of points.

Planes are rows of terms, to be multiplied by a design matrix whose first column is ones and whose
last is flow. The caller measures every axis from the end where power is least, so terms are never
negative. That is what keeps a curve from falling below zero anywhere in its window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import ConvexHull

from tailrace.aliases import Floats, Mask

CORRECTIONS = 12
DAMPING = 1e-7
# A plane is not worth a row of a model if the error grows by less than this share without it.
NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Cloud:
    """Points to follow. If `anchored`, the first plane is a multiple of flow and nothing else."""

    design: Floats
    power: Floats
    weight: Floats
    anchored: bool

    @cached_property
    def columns(self) -> Floats:
        return np.ascontiguousarray(self.design.T)

    @cached_property
    def products(self) -> Floats:
        """Each point's part in the normal equations: weight · x · (x, power)ᵀ, as one row."""
        right = np.column_stack([self.design, self.power]) * self.weight[:, None]
        return (self.design[:, :, None] * right[:, None, :]).reshape(len(right), -1)

    def error(self, planes: Floats) -> float:
        """Σ|curve − power| / Σ power."""
        curve = (planes @ self.columns).min(axis=0)
        return float(self.weight @ np.abs(curve - self.power) / (self.weight @ self.power))

    def shares(self, planes: Floats) -> Floats:
        """By plane and point, 1 where that plane is the least; planes that tie share the point."""
        values = planes @ self.columns
        least = values <= values.min(axis=0) + 1e-12
        return np.asarray(least / least.sum(axis=0))


def fit_envelope(cloud: Cloud, nodes: Mask, budget: int, tolerance: float) -> Floats:
    """At most `budget` planes, and no more than it takes to bring the error to `tolerance`."""
    facets = _upper_hull(cloud.design[nodes], cloud.power[nodes])
    planes = _merged(cloud, facets, budget)
    # The hull is often a local minimum of the error, which two unchecked half steps get out of.
    for _ in range(2):
        planes = (planes + _least_squares(cloud, planes)) / 2
    planes, error = _corrected(cloud, planes, CORRECTIONS)
    allowed = max(tolerance, (1 + NEGLIGIBLE) * error)
    while len(planes) > 1:
        fewer = _without_weakest(cloud, planes)
        if cloud.error(fewer) > allowed:
            fewer, error = _corrected(cloud, fewer, CORRECTIONS // 4)
            if error > allowed:
                break
        planes = fewer
    return planes


def _upper_hull(design: Floats, power: Floats) -> Floats:
    """The facets of the least concave function above the points."""
    points = np.column_stack([design[:, 1:], power])
    # A point far below the middle gives even a flat curve a hull with volume.
    keel = np.append(points[:, :-1].mean(axis=0), -1.0)
    equations = ConvexHull(np.vstack([points, keel]), qhull_options="QJ").equations
    upper = equations[equations[:, -2] > 1e-3]
    return np.asarray(-np.column_stack([upper[:, -1], upper[:, :-2]]) / upper[:, [-2]])


def _merged(cloud: Cloud, facets: Floats, budget: int) -> Floats:
    """Near-equal facets become their mean, each weighing as much as the points that it covers."""
    cover = np.bincount((cloud.design @ facets.T).argmin(axis=1), cloud.weight, len(facets))
    facets, cover = facets[cover > 0], cover[cover > 0]
    room = budget - cloud.anchored
    if len(facets) > room > 0:
        groups = fcluster(linkage(facets, "ward"), room, "maxclust")
        members = (np.unique(groups)[:, None] == groups) * cover
        facets = members @ facets / members.sum(axis=1, keepdims=True)
    planes = np.maximum(facets[:room], 0)
    if not cloud.anchored:
        return planes
    flow = cloud.design[:, -1]
    anchor = np.zeros(cloud.design.shape[1])
    anchor[-1] = (cloud.power[flow > 0] / flow[flow > 0]).max()
    return np.vstack([anchor, planes])


def _corrected(cloud: Cloud, planes: Floats, rounds: int) -> tuple[Floats, float]:
    """Refit each plane by least squares to the points where it binds, while that helps.

    The hull lies above every point. Where CEPEL lowers it by one factor for the whole curve, this
    moves every term of every plane. Returns the planes and their error.
    """
    error = cloud.error(planes)
    for _ in range(rounds):
        change = _least_squares(cloud, planes) - planes
        trials = (planes + step * change for step in (1, 0.5, 0.2))
        better = next(((t, e) for t in trials if (e := cloud.error(t)) < 0.998 * error), None)
        if better is None:
            break
        planes, error = better
    return planes, error


def _least_squares(cloud: Cloud, planes: Floats) -> Floats:
    """All planes at once. A term that comes out negative is held at zero, and the rest refitted."""
    count, terms = planes.shape
    equations = (cloud.shares(planes) @ cloud.products).reshape(count, terms, terms + 1)
    # A slight pull towards where it was keeps a plane with few points determined.
    gram = equations[..., :-1] + DAMPING * np.eye(terms)
    moment = equations[..., -1] + DAMPING * planes
    free = np.ones(planes.shape, bool)
    free[0, :-1] = not cloud.anchored
    while True:
        held = np.where(free[:, :, None] & free[:, None, :], gram, np.eye(terms))
        refitted = np.linalg.solve(held, (moment * free)[..., None])[..., 0]
        if refitted.min() >= 0:
            return np.asarray(refitted, float)
        free &= refitted >= 0


def _without_weakest(cloud: Cloud, planes: Floats) -> Floats:
    """Drop the plane whose points move least when the next plane takes them over."""
    values = planes @ cloud.columns
    least = values.min(axis=0)
    binding = (values == least) & ((values == least).sum(axis=0) == 1)
    lift = binding @ (cloud.weight * (np.where(binding, np.inf, values).min(axis=0) - least))
    return np.delete(planes, cloud.anchored + lift[cloud.anchored :].argmin(), axis=0)
