"""REML after an interruption. Its cost is all in evaluating points, which are small, so every one of them is kept.

The climb then starts over, and finds its points waiting until it comes to a new one.
"""

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.progress import Progress
from genpred_cli.sssnp.reml.likelihood import Point, Projection, Route

_STORED = ("vector", "score", "information", "log")  # the names in a checkpoint


class Replayed(Route):
    def __init__(self, route: Route, stage: int, progress: Progress) -> None:
        self.name, self.tolerance, self.parameters = route.name, route.tolerance, route.parameters
        self._route, self._task, self._progress = route, f"reml {stage} {route.name}", progress
        self._points: list[Point] = []
        self._waiting: list[Point] = []
        if saved := progress.restored(self._task, parameters=route.parameters.size):
            for vector, score, information, logarithm in zip(*(saved[key] for key in _STORED), strict=True):
                self._waiting.append(Point(vector, score, information, None if np.isnan(logarithm) else logarithm))

    def projection(self, vector: Floats) -> Projection:
        return self._route.projection(vector)

    def point(self, vector: Floats) -> Point:
        # Another processor rounds the step differently.
        if self._waiting and np.allclose(self._waiting[0].vector, vector, rtol=1e-7, atol=1e-10):
            self._points.append(self._waiting.pop(0))
        else:
            self._points.append(self._route.point(vector))
            rows = [(point.vector, point.score, point.information, point.log_likelihood) for point in self._points]
            columns = (np.array(column, float) for column in zip(*rows, strict=True))
            self._progress.keep(self._task, dict(zip(_STORED, columns, strict=True)))
        return self._points[-1]
