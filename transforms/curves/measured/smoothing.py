"""Penalised linear splines with a robust loss, so that bad readings do not distort them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from tailrace.aliases import Floats, Mask

# The usual constants of these losses, each 95% as efficient as least squares on normal noise.
HUBER, TUKEY = 1.345, 4.685
# The standard deviation of a normal distribution, divided by its median absolute deviation.
MAD_TO_SIGMA = 1.4826
# Rounds of reweighting for each loss. More are slower, and fewer may not converge.
ROUNDS = 8
# The values of λ that are tried. A small one follows the noise, and a large one gives a line.
SMOOTHING_GRID = np.logspace(-3, 4, 8)


@dataclass(frozen=True, eq=False)
class SplineFit:
    """A spline's terms, the readings that got no weight, and the residuals' robust deviation."""

    terms: Floats
    outliers: Mask
    sigma: float


def choose_knots(values: Floats, count: int) -> Floats:
    """Return knots halfway between even spacing and quantiles, leaving out extreme values."""
    quantiles = np.quantile(values, np.linspace(0.002, 0.998, count))
    return np.unique((quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2)


def ramp_basis(values: Floats, knots: Floats) -> Floats:
    """Return a column for each span between knots, which rises from 0 to 1 across the span.

    A term is then the curve's rise over its span, so a curve with no negative term never falls.
    """
    return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def slope_changes(knots: Floats) -> Floats:
    """Return the matrix that turns the terms of `ramp_basis` into changes of slope."""
    widths = np.diff(knots)
    return np.diff(np.diag(widths.sum() / max(len(widths), 1) / widths), axis=0)


def fit_spline(design: Floats, target: Floats, roughness: Floats, rising: Mask) -> SplineFit:
    """Minimise Σ loss(design · x − target) + λ · |roughness · x|², with x ≥ 0 where `rising`.

    The method is iteratively reweighted least squares, first with Huber's loss and then with
    Tukey's biweight, which drops outliers. In between, generalised cross-validation chooses λ.
    """
    penalty = roughness.T @ roughness
    residual, smoothing = target - np.median(target), 1.0
    min_sigma = 1e-6 * np.median(np.abs(target)) + 1e-12
    for number in range(2 * ROUNDS):
        sigma = max(MAD_TO_SIGMA * float(np.median(np.abs(residual))), min_sigma)
        distance = np.abs(residual) / sigma
        if number < ROUNDS:
            weight = HUBER / np.maximum(distance, HUBER)
        else:
            weight = np.maximum(1 - (distance / TUKEY) ** 2, 0) ** 2
        gram, moment = (design.T * weight) @ design, (design.T * weight) @ target
        if number == ROUNDS:
            smoothing = _best_smoothing(design, target, weight, penalty)
        root = cholesky(_add_ridge(gram + smoothing * penalty))
        bounds = np.where(rising, 0, -np.inf), np.inf
        terms = lsq_linear(root, solve_triangular(root, moment, trans="T"), bounds, "bvls").x
        residual = target - design @ terms
    return SplineFit(np.where(rising, terms.clip(0), terms), weight == 0, sigma)


def _best_smoothing(design: Floats, target: Floats, weight: Floats, penalty: Floats) -> float:
    gram, moment = (design.T * weight) @ design, (design.T * weight) @ target

    def score(smoothing: float) -> float:
        inverse = np.linalg.inv(_add_ridge(gram + smoothing * penalty))
        freedom = max(np.count_nonzero(weight) - np.trace(inverse @ gram), 1)
        return float(weight @ (target - design @ (inverse @ moment)) ** 2 / freedom**2)

    return float(min(SMOOTHING_GRID, key=score))


def _add_ridge(matrix: Floats) -> Floats:
    """Add a tiny diagonal, so that terms that the readings cannot separate share their sum."""
    return np.asarray(matrix + 1e-11 * np.trace(matrix) * np.eye(len(matrix)))
