"""A multilayer perceptron for one month's cost-to-go, and its training.

    cost = bias + Σ_neurons output · φ(hidden · [2 · fill − 1, 1]),   φ(a) = (a + √(a² + 1)) / 2

The activation φ is a smooth ramp, so water values are smooth and the cost is nearly linear beyond
the samples. A network is small, so the Levenberg-Marquardt method fits it in tens of steps.

No output weight is negative, so the network is convex, as a cost-to-go very nearly is. Otherwise
it would have false minima between its samples, and the policy would move towards them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls

from tailrace.aliases import Floats

# Rounds of reweighting, and Levenberg-Marquardt steps in each. More fit better and take longer.
ROUNDS, STEPS = 10, 5
# Weight decay follows the remaining error. Less learns the search's noise; more blurs the kinks.
DECAY_PER_ERROR, FIRST_DECAY, MIN_DECAY = 0.03, 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class Network:
    """A cost-to-go as a network with one hidden layer."""

    hidden: Floats  # by neuron and reservoir, with the biases as the last column
    output: Floats  # by neuron, with the bias last
    # The change of fill over which the slope is measured. A larger one blurs the water values.
    resolution = 0.005

    @classmethod
    def random(cls, inputs: int, neurons: int, rng: np.random.Generator) -> Self:
        """Return a network with `neurons` random neurons, and two of low slope for each input."""
        slopes = rng.normal(0, 3 / np.sqrt(inputs), (neurons, inputs))
        biases = (slopes * rng.uniform(-1, 1, slopes.shape)).sum(axis=1)
        low_slope = np.eye(inputs, inputs + 1)
        hidden = np.vstack([np.column_stack([slopes, biases]), low_slope, -low_slope])
        return cls(hidden, np.zeros(len(hidden) + 1))

    def __call__(self, fill: Floats) -> Floats:
        inputs = 2 * fill.reshape(len(fill), -1) - 1
        neurons = _ramp(self.hidden[:, :-1] @ inputs + self.hidden[:, -1:])
        return np.asarray(self.output[:-1] @ neurons + self.output[-1]).reshape(fill.shape[1:])

    def fit(self, fill: Floats, costs: Floats, weights: Floats) -> "Network":
        """Return a network fitted to the costs by weighted least squares, starting from this one.

        `weights` has two rows: for a sample where the network is too high, and too low.
        """
        weights = weights / np.linalg.norm(weights[0])
        mean = weights[0] ** 2 @ costs
        scale = float(np.linalg.norm(weights[0] * (costs - mean))) or 1.0
        inputs = np.vstack([2 * fill - 1, np.ones(len(costs))])
        hidden, decay, damping, current = self.hidden, FIRST_DECAY, 1e-4, weights[1]
        for _ in range(ROUNDS):
            problem = _LeastSquares(inputs, current * (costs - mean) / scale, current, decay)
            fit = problem.fit_output(hidden)
            for _ in range(STEPS):
                fit, damping = problem.step(fit, min(damping, 1))
            error = float(fit.errors @ fit.errors) / len(costs)
            hidden, decay = fit.hidden, max(DECAY_PER_ERROR * error, MIN_DECAY)
            current = np.sqrt(current * np.where(fit.errors > 0, *weights))
        return Network(hidden, np.append(scale * fit.output[:-1], scale * fit.output[-1] + mean))


class _Fit(NamedTuple):
    """A network's weights during training, with their errors at the samples."""

    hidden: Floats
    output: Floats
    # Each neuron's weighted value at each sample, and then the bias's.
    basis: Floats
    errors: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class _LeastSquares:
    """The problem: minimise Σ (weight · network − targets)² + decay · Σ the network's weights²."""

    inputs: Floats
    targets: Floats
    weights: Floats
    decay: float

    def fit_output(self, hidden: Floats) -> _Fit:
        """Return the best fit with this hidden layer. The output layer is solved exactly."""
        basis = np.vstack([_ramp(hidden @ self.inputs), self.inputs[-1]]) * self.weights
        root = np.linalg.cholesky(basis @ basis.T + self.decay * np.eye(len(basis)), upper=True)
        reduced = solve_triangular(root, basis @ self.targets, trans="T", check_finite=False)
        # The bias has either sign, so it is the difference of two parts that are not negative.
        parts, _ = nnls(np.hstack([root, -root[:, -1:]]), reduced, maxiter=100 * len(basis))
        output = np.append(parts[:-2], parts[-2] - parts[-1])
        errors = output @ basis - self.targets
        loss = errors @ errors + self.decay * (output @ output + np.sum(hidden**2))
        return _Fit(hidden, output, basis, errors, float(loss))

    def step(self, fit: _Fit, damping: float) -> tuple[_Fit, float]:
        """Return the fit after one Levenberg-Marquardt step, and the damping for the next."""
        hidden, net_input = fit.hidden, fit.hidden @ self.inputs
        slopes = fit.output[:-1, None] * fit.basis[:-1] / np.sqrt(net_input**2 + 1)
        # A neuron whose output weight is zero has no effect, so this step leaves it unchanged.
        active = fit.output[:-1] > 0
        by_hidden = (slopes[active, None] * self.inputs).reshape(-1, len(self.targets))
        jacobian = np.vstack([by_hidden, fit.basis[:-1][active], fit.basis[-1]])
        parameters = np.r_[hidden[active].ravel(), fit.output[:-1][active], fit.output[-1]]
        curvature, gradient = jacobian @ jacobian.T, jacobian @ fit.errors + self.decay * parameters
        while damping < 1e3:
            damped = curvature + (damping + self.decay) * np.eye(len(curvature))
            step = cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
            moved = hidden.copy()
            moved[active] -= step[: len(by_hidden)].reshape(-1, len(self.inputs))
            if (trial := self.fit_output(moved)).loss < fit.loss:
                return trial, damping / 4
            damping = 4 * damping + self.decay
        return fit, damping


def _ramp(a: Floats) -> Floats:
    return np.asarray((a + np.sqrt(a * a + 1)) / 2)
