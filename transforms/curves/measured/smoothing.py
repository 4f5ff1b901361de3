"""Penalised linear splines that bad readings cannot bend."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from tailrace.aliases import Floats, Mask

# The usual constants, each of which keeps 95% of least squares' precision on clean noise.
HUBER, TUKEY = 1.345, 4.685
MAD_TO_SIGMA = 1.4826
ROUNDS = 8
STIFFNESSES = np.logspace(-3, 4, 8)


@dataclass(frozen=True, eq=False)
class Smooth:
    terms: Floats
    outliers: Mask
    scatter: float


def knots_for(values: Floats, count: int) -> Floats:
    """Knots over all but the extremes: halfway between even spacing and even shares of readings."""
    quantiles = np.quantile(values, np.linspace(0.002, 0.998, count))
    return np.unique((quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2)


def ramps(values: Floats, knots: Floats) -> Floats:
    """A column for each span between knots, rising from 0 to 1 across it.

    A term is then the curve's rise over its span, so a curve with no negative term never falls.
    """
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def bends(knots: Floats) -> Floats:
    """Rows that turn the terms of `ramps` into changes of slope."""
    widths = np.diff(knots)
    return np.diff(np.diag(widths.sum() / max(len(widths), 1) / widths), axis=0)


def smooth(design: Floats, target: Floats, roughness: Floats, rising: Mask) -> Smooth:
    """Minimise Σ loss(design·x − target) + λ·|roughness·x|², with x ≥ 0 where `rising`.

    Huber's loss finds the bulk of the readings, and then Tukey's biweight drops those far from it.
    λ is chosen in between, by generalised cross-validation.
    """
    penalty = roughness.T @ roughness
    residual, stiffness = target - np.median(target), 1.0
    least_scatter = 1e-6 * np.median(np.abs(target)) + 1e-12
    for number in range(2 * ROUNDS):
        scatter = max(MAD_TO_SIGMA * float(np.median(np.abs(residual))), least_scatter)
        distance = np.abs(residual) / scatter
        if number < ROUNDS:
            weight = HUBER / np.maximum(distance, HUBER)
        else:
            weight = np.maximum(1 - (distance / TUKEY) ** 2, 0) ** 2
        gram, moment = (design.T * weight) @ design, (design.T * weight) @ target
        if number == ROUNDS:
            stiffness = _best_stiffness(design, target, weight, penalty)
        root = cholesky(_regular(gram + stiffness * penalty))
        bounds = np.where(rising, 0, -np.inf), np.inf
        terms = lsq_linear(root, solve_triangular(root, moment, trans="T"), bounds, "bvls").x
        residual = target - design @ terms
    return Smooth(np.where(rising, terms.clip(0), terms), weight == 0, scatter)


def _best_stiffness(design: Floats, target: Floats, weight: Floats, penalty: Floats) -> float:
    gram, moment = (design.T * weight) @ design, (design.T * weight) @ target

    def score(stiffness: float) -> float:
        inverse = np.linalg.inv(_regular(gram + stiffness * penalty))
        freedom = max(np.count_nonzero(weight) - np.trace(inverse @ gram), 1)
        return float(weight @ (target - design @ (inverse @ moment)) ** 2 / freedom**2)

    return float(min(STIFFNESSES, key=score))


def _regular(matrix: Floats) -> Floats:
    """Terms that the readings cannot tell apart share their sum."""
    return np.asarray(matrix + 1e-11 * np.trace(matrix) * np.eye(len(matrix)))
