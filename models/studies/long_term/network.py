"""A multilayer perceptron for one month's cost-to-go, and its training.

    cost = bias + Σ_neurons output · φ(hidden · [2 · fill − 1, 1]),   φ(a) = (a + √(a² + 1)) / 2

φ is a smooth ramp: water values are slopes, so they must be smooth, and beyond the samples the
cost goes on in a straight line. A network has at most a few hundred weights, so Levenberg and
Marquardt's method fits it in tens of steps.

No output weight is negative, so the network is convex, as a cost-to-go very nearly is. One that is
free to bend both ways digs pits between its samples, and the month before then steers into them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls

from tailrace.aliases import Floats

ROUNDS, STEPS = 10, 5
# Weight decay follows the error that is left, so that the noise of the search is not learnt.
DECAY_PER_ERROR, FIRST_DECAY, MIN_DECAY = 0.03, 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class Network:
    """`hidden` has a row for each neuron, and `output` an entry. Both end with the bias."""

    hidden: Floats
    output: Floats
    resolution = 0.005

    @classmethod
    def random(cls, inputs: int, neurons: int, rng: np.random.Generator) -> Self:
        """`neurons` that bend somewhere inside the reservoirs, and two gentle ones for each."""
        slopes = rng.normal(0, 3 / np.sqrt(inputs), (neurons, inputs))
        biases = (slopes * rng.uniform(-1, 1, slopes.shape)).sum(axis=1)
        gentle = np.eye(inputs, inputs + 1)
        hidden = np.vstack([np.column_stack([slopes, biases]), gentle, -gentle])
        return cls(hidden, np.zeros(len(hidden) + 1))

    def __call__(self, fill: Floats) -> Floats:
        weighted_sums = (
            self.hidden[:, :-1] @ (2 * fill.reshape(len(fill), -1) - 1) + self.hidden[:, -1:]
        )
        return np.asarray(self.output[:-1] @ _ramp(weighted_sums) + self.output[-1]).reshape(
            fill.shape[1:]
        )

    def arrays(self) -> dict[str, Floats]:
        return {"hidden": self.hidden, "output": self.output}

    def fitted(self, fill: Floats, costs: Floats, weights: Floats) -> "Network":
        """Weighted least squares, starting from this network's hidden layer.

        `weights` has two rows: for a cost that the network overstates, and one that it understates.
        """
        weights = weights / np.linalg.norm(weights[0])
        mean = weights[0] ** 2 @ costs
        scale = float(np.linalg.norm(weights[0] * (costs - mean))) or 1.0
        inputs = np.vstack([2 * fill - 1, np.ones(len(costs))])
        hidden, decay, damping, used = self.hidden, FIRST_DECAY, 1e-4, weights[1]
        for _ in range(ROUNDS):
            problem = _Problem(inputs, used * (costs - mean) / scale, used, decay)
            fit = problem.fit(hidden)
            for _ in range(STEPS):
                fit, damping = problem.improved(fit, min(damping, 1))
            error = float(fit.errors @ fit.errors) / len(costs)
            hidden, decay = fit.hidden, max(DECAY_PER_ERROR * error, MIN_DECAY)
            used = np.sqrt(used * np.where(fit.errors > 0, *weights))
        return Network(hidden, np.append(scale * fit.output[:-1], scale * fit.output[-1] + mean))


class _Fit(NamedTuple):
    hidden: Floats
    output: Floats
    # Each neuron's weighted value at each sample, and then the bias's.
    basis: Floats
    errors: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class _Problem:
    """Minimise Σ (weight · network − wanted)² + decay · Σ the network's weights²."""

    inputs: Floats
    wanted: Floats
    weights: Floats
    decay: float

    def fit(self, hidden: Floats) -> _Fit:
        """The output layer is linear, so it is solved for exactly."""
        basis = np.vstack([_ramp(hidden @ self.inputs), self.inputs[-1]]) * self.weights
        root = np.linalg.cholesky(basis @ basis.T + self.decay * np.eye(len(basis)), upper=True)
        reduced = solve_triangular(root, basis @ self.wanted, trans="T", check_finite=False)
        # The bias has either sign, so it is the difference of two parts that are not negative.
        parts, _ = nnls(np.hstack([root, -root[:, -1:]]), reduced, maxiter=100 * len(basis))
        output = np.append(parts[:-2], parts[-2] - parts[-1])
        errors = output @ basis - self.wanted
        loss = errors @ errors + self.decay * (output @ output + np.sum(hidden**2))
        return _Fit(hidden, output, basis, errors, float(loss))

    def improved(self, fit: _Fit, damping: float) -> tuple[_Fit, float]:
        """One step of Levenberg and Marquardt, and the damping for the next."""
        hidden, weighted_sums = fit.hidden, fit.hidden @ self.inputs
        slopes = fit.output[:-1, None] * fit.basis[:-1] / np.sqrt(weighted_sums**2 + 1)
        # A neuron with no output has no effect, and stays as it is until a later fit wants it.
        live = fit.output[:-1] > 0
        by_hidden = (slopes[live, None] * self.inputs).reshape(-1, len(self.wanted))
        jacobian = np.vstack([by_hidden, fit.basis[:-1][live], fit.basis[-1]])
        numbers = np.concatenate([hidden[live].ravel(), fit.output[:-1][live], fit.output[-1:]])
        curvature, gradient = jacobian @ jacobian.T, jacobian @ fit.errors + self.decay * numbers
        while damping < 1e3:
            damped = curvature + (damping + self.decay) * np.eye(len(curvature))
            step = cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
            moved = hidden.copy()
            moved[live] -= step[: len(by_hidden)].reshape(-1, len(self.inputs))
            if (tried := self.fit(moved)).loss < fit.loss:
                return tried, damping / 4
            damping = 4 * damping + self.decay
        return fit, damping


def _ramp(weighted_sums: Floats) -> Floats:
    return np.asarray((weighted_sums + np.sqrt(weighted_sums * weighted_sums + 1)) / 2)
