"""A few planes whose least value follows a cloud of points.

Planes are rows of terms, to be multiplied by a design matrix whose first column is ones and whose
last is flow. The caller measures every axis from the end where power is least, so terms are never
negative. That is what keeps a curve from falling below zero anywhere in its window.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import nnls
from scipy.spatial import ConvexHull

from tailrace.transforms.curves.tailrace import Floats

CORRECTIONS = 12
# A plane is not worth a row of a model if the error grows by less than this share without it.
NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Cloud:
    """Points to follow. If `anchored`, the first plane is a multiple of flow and nothing else."""

    design: Floats
    power: Floats
    weight: Floats
    anchored: bool

    def error(self, planes: Floats) -> float:
        """Σ|curve − power| / Σ power."""
        curve = (planes @ self.design.T).min(axis=0)
        return float(self.weight @ np.abs(curve - self.power) / (self.weight @ self.power))

    def binding(self, planes: Floats) -> NDArray[np.intp]:
        """The plane that is least at each point."""
        return np.asarray((self.design @ planes.T).argmin(axis=1))


def fit_envelope(cloud: Cloud, nodes: NDArray[np.bool_], budget: int, tolerance: float) -> Floats:
    """At most `budget` planes, and no more than it takes to bring the error to `tolerance`."""
    facets = _upper_hull(cloud.design[nodes], cloud.power[nodes])
    planes = _corrected(cloud, _merged(cloud, facets, budget), CORRECTIONS)
    allowed = max(tolerance, (1 + NEGLIGIBLE) * cloud.error(planes))
    while len(planes) > 1:
        fewer = _corrected(cloud, _without_weakest(cloud, planes), CORRECTIONS // 4)
        if cloud.error(fewer) > allowed:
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
    cover = np.bincount(cloud.binding(facets), cloud.weight, len(facets))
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


def _corrected(cloud: Cloud, planes: Floats, rounds: int) -> Floats:
    """Refit each plane by least squares to the points where it binds, while that helps.

    The hull lies above every point. Where CEPEL lowers it by one factor for the whole curve, this
    moves every term of every plane.
    """
    error = cloud.error(planes)
    for _ in range(rounds):
        change = _least_squares(cloud, planes) - planes
        trials = (planes + step * change for step in (1, 0.5, 0.2))
        better = next(((t, e) for t in trials if (e := cloud.error(t)) < 0.998 * error), None)
        if better is None:
            break
        planes, error = better
    return planes


def _least_squares(cloud: Cloud, planes: Floats) -> Floats:
    binding, root = cloud.binding(planes), np.sqrt(cloud.weight)
    design, power = cloud.design * root[:, None], cloud.power * root
    refitted = planes.copy()
    for plane in range(len(planes)):
        own = binding == plane
        terms = slice(-1 if cloud.anchored and plane == 0 else 0, None)
        rows = design[own, terms]
        if len(rows) >= rows.shape[1] and rows[:, -1].any():
            refitted[plane, terms] = nnls(rows, power[own])[0]
    return refitted


def _without_weakest(cloud: Cloud, planes: Floats) -> Floats:
    """Drop the plane whose points move least when the next plane takes them over."""
    least, second = np.partition(planes @ cloud.design.T, 1, axis=0)[:2]
    lift = np.bincount(cloud.binding(planes), cloud.weight * (second - least), len(planes))
    return np.delete(planes, cloud.anchored + lift[cloud.anchored :].argmin(), axis=0)
