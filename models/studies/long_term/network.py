"""A multilayer perceptron for one month's cost-to-go, and its training.

    cost = bias + Σ_neurons output · φ(hidden · [2 · fill − 1, 1]),   φ(a) = (a + √(a² + 1)) / 2

φ is a smooth ramp: water values are slopes, so they must be smooth, and beyond the samples the
cost goes on in a straight line. A network has at most a few hundred weights, so Levenberg and
Marquardt's method fits it in tens of steps, to a precision that gradient descent does not reach.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tailrace.transforms.curves.tailrace import Floats

STEPS = 60
# Keeps neurons from growing sharp enough to fit the noise of the search between two samples.
WEIGHT_DECAY = 1e-8


@dataclass(frozen=True, eq=False)
class Network:
    """`hidden` has a row for each neuron, and `output` an entry. Both end with the bias."""

    hidden: Floats
    output: Floats
    resolution = 0.005

    @classmethod
    def random(cls, inputs: int, neurons: int, rng: np.random.Generator) -> Self:
        """Each neuron bends at some point inside the reservoirs."""
        slopes = rng.normal(0, 3 / np.sqrt(inputs), (neurons, inputs))
        biases = (slopes * rng.uniform(-1, 1, slopes.shape)).sum(axis=1)
        return cls(np.column_stack([slopes, biases]), np.zeros(neurons + 1))

    def __call__(self, fill: Floats) -> Floats:
        sums = self.hidden[:, :-1] @ (2 * fill.reshape(len(fill), -1) - 1) + self.hidden[:, -1:]
        return np.asarray(self.output[:-1] @ _ramp(sums) + self.output[-1]).reshape(fill.shape[1:])

    def arrays(self) -> dict[str, Floats]:
        return {"hidden": self.hidden, "output": self.output}

    def fitted(self, fill: Floats, costs: Floats, weights: Floats) -> "Network":
        """Weighted least squares, starting from this network's hidden layer."""
        weights = weights / np.linalg.norm(weights)
        mean = weights**2 @ costs
        scale = float(np.linalg.norm(weights * (costs - mean))) or 1.0
        wanted, inputs = (costs - mean) / scale, np.vstack([2 * fill - 1, np.ones(len(costs))])
        hidden = self.hidden

        def best_output(hidden: Floats) -> tuple[Floats, Floats, Floats, float]:
            """The output layer is linear, so it is solved for exactly at every step."""
            basis = np.vstack([_ramp(hidden @ inputs), inputs[-1]]) * weights
            output = _damped(basis @ basis.T, basis @ (weights * wanted), WEIGHT_DECAY)
            errors = output @ basis - weights * wanted
            decay = WEIGHT_DECAY * (output @ output + np.sum(hidden**2))
            return basis, output, errors, float(errors @ errors + decay)

        basis, output, errors, loss = best_output(hidden)
        damping = 1e-4
        for _ in range(STEPS):
            sums = hidden @ inputs
            slopes = output[:-1, None] * weights * _ramp(sums) / np.sqrt(sums**2 + 1)
            jacobian = np.vstack([(slopes[:, None] * inputs).reshape(hidden.size, -1), basis])
            curvature = jacobian @ jacobian.T
            gradient = jacobian @ errors + WEIGHT_DECAY * np.append(hidden, output)
            while damping < 1e3:
                step = _damped(curvature, gradient, damping + WEIGHT_DECAY)[: hidden.size]
                tried = hidden - step.reshape(hidden.shape)
                if (found := best_output(tried))[-1] < loss:
                    hidden, (basis, output, errors, loss) = tried, found
                    damping /= 4
                    break
                damping = 4 * damping + WEIGHT_DECAY
            else:
                break
        return Network(hidden, np.append(scale * output[:-1], scale * output[-1] + mean))


def _ramp(sums: Floats) -> Floats:
    return np.asarray((sums + np.sqrt(sums * sums + 1)) / 2)


def _damped(matrix: Floats, right: Floats, damping: float) -> Floats:
    factors = cho_factor(matrix + damping * np.eye(len(matrix)), check_finite=False)
    return np.asarray(cho_solve(factors, right, check_finite=False))
