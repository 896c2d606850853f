"""Climbing the restricted likelihood along one route."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.progress import Progress
from genpred_cli.sssnp.reml.likelihood import Point, Route
from genpred_cli.sssnp.reml.sampled import NotSolved
from genpred_cli.sssnp.reml.step import best_step

_MEMORY = 5  # steps that correct the average information
_NEAR = 1.0  # standard errors; over a longer step the curvature changes too much for that
_ROUNDING = 100  # steps that stop shrinking within this factor of the tolerance have met rounding
_TRIALS = 8  # of a step, each a third as long as the last
_DAMPING = 0.2  # Powell's (1978): the least share of its curvature along a step that an update leaves


def climb(route: Route, vector: Floats, path: list[float], most: int, progress: Progress) -> tuple[Floats, Point, bool]:
    """The estimates, the last point evaluated, and whether they converged before `path` grew to `most` entries.

    `path` gets the length of each step in standard errors, as a root mean square over the parameters.
    """
    recent, previous = [route.point(vector)], np.inf
    while True:
        point = recent[-1]
        step = best_step(route.parameters.components, point.vector, point.score, _corrected(recent))
        length = float(np.sqrt(np.max([step @ point.information @ step, step @ point.score, 0.0]) / len(step)))
        path.append(length)
        progress.iteration("Estimating variances", len(path), length, route.tolerance)
        exact = point.log_likelihood is not None
        if length < route.tolerance or (exact and previous <= length < _ROUNDING * route.tolerance):
            return point.vector + step, point, True
        if len(path) >= most or (following := _uphill(route, point, step)) is None:
            return point.vector, point, False
        recent, previous = [*recent[-_MEMORY:], following] if length < _NEAR else [following], length


def _uphill(route: Route, point: Point, step: Floats) -> Point | None:
    """Shorten the step until it loses no likelihood. Without one, the mean of the two slopes tells the gain."""
    for _ in range(_TRIALS):
        try:
            trial = route.point(point.vector + step)
        except (np.linalg.LinAlgError, NotSolved):
            pass
        else:
            gain, slack = float((point.score + trial.score) @ step) / 2, 0.01
            if point.log_likelihood is not None and trial.log_likelihood is not None and abs(point.score @ step) > 1e-3:
                gain, slack = trial.log_likelihood - point.log_likelihood, 0.0
            if gain >= -slack:
                return trial
        step = step / 3
    return None


def _corrected(recent: Sequence[Point]) -> Floats:
    """Average information is not the Hessian, which slows small data sets. Damped BFGS updates close the gap."""
    matrix = recent[-1].information
    for before, after in pairwise(recent):
        step, change = after.vector - before.vector, before.score - after.score
        expected = matrix @ step
        modelled, found = step @ expected, step @ change
        if modelled > 1e-8:  # over a shorter step, the change of the score may be mere rounding
            share = 1.0 if found >= _DAMPING * modelled else (1 - _DAMPING) * modelled / (modelled - found)
            change = share * change + (1 - share) * expected
            matrix = matrix + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / modelled
    return matrix
