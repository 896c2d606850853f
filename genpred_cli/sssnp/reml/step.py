"""The step that gains most under the quadratic model of the likelihood, and leaves every matrix positive definite.

That is a small convex problem. Where the Newton step is not its solution, a logarithmic barrier finds it, so an
optimum on the boundary is reached as quickly as one inside.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from genpred_cli.arrays import Floats
from genpred_cli.sssnp.reml.parameters import FLOOR, Component

_RIDGE = 1e-6  # holds still what the records do not inform
_BARRIERS = 10.0 ** -np.arange(9)  # its weights, in turn
_LENGTHS = 0.5 ** np.arange(40)  # of a Newton step, tried in turn by Armijo's rule
_BOLD = 4.0  # a step that promises more log-likelihood than this is far from the optimum,
_KEEP = 0.2  # and must leave this share of every variance


def best_step(components: Sequence[Component], vector: Floats, score: Floats, information: Floats) -> Floats:
    curvature = information + np.diag(_RIDGE + 1e-12 * np.diag(information))
    step = _within(components, vector, score, curvature, 0.0)
    return _within(components, vector, score, curvature, _KEEP) if score @ step > 2 * _BOLD else step


def _within(components: Sequence[Component], vector: Floats, score: Floats, curvature: Floats, keep: float) -> Floats:
    identity = np.concatenate([component.rows == component.columns for component in components])
    margin = (1 - keep) * (vector - FLOOR * identity)  # margin + step must stay positive definite

    def objective(step: Floats, barrier: float) -> float:
        try:
            roots = [np.linalg.cholesky(component.matrix(margin + step)) for component in components]
        except np.linalg.LinAlgError:
            return -np.inf
        logarithm = sum(2 * np.log(np.diag(root)).sum() for root in roots)
        return float(step @ (score - curvature @ step / 2) + barrier * logarithm)

    step = np.linalg.solve(curvature, score)
    if np.isfinite(objective(step, 0.0)):
        return step
    step = 0.01 * identity
    for barrier in _BARRIERS:
        for _ in range(50):
            derivatives = (_log_determinant_derivatives(component, margin + step) for component in components)
            slopes, bends = zip(*derivatives, strict=True)
            gradient = score - curvature @ step + barrier * np.concatenate(slopes)
            try:
                change = np.linalg.solve(curvature + barrier * linalg.block_diag(*bends), gradient)
            except np.linalg.LinAlgError:  # The barrier's curvature has swamped the rest, so the edge is reached.
                return step
            value, promise = objective(step, barrier), gradient @ change
            enough = (n for n in _LENGTHS if objective(step + n * change, barrier) >= value + n * promise / 10)
            length = next(enough, 0.0)
            step = step + length * change
            if length * promise < 1e-3 * barrier:
                break
    return step


def _log_determinant_derivatives(component: Component, vector: Floats) -> tuple[Floats, Floats]:
    """The gradient, and the negative Hessian, by the component's elements."""
    inverse, i, j = np.linalg.inv(component.matrix(vector)), component.rows, component.columns
    copies = 2.0 - (i == j)
    products = inverse[np.ix_(i, i)] * inverse[np.ix_(j, j)] + inverse[np.ix_(i, j)] * inverse[np.ix_(j, i)]
    return copies * inverse[i, j], np.outer(copies, copies) * products / 2
