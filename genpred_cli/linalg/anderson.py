"""Anderson acceleration of a fixed-point iteration x <- f(x), with a fall-back to the plain one."""

import numpy as np

from genpred_cli.arrays import Floats

_MEMORY = 6
_PATIENCE = 8  # steps without a smaller residual, after which extrapolation pauses
_RIDGE = 1e-4


class Anderson:
    def __init__(self, delay: int) -> None:
        """The first `delay` steps are plain: far from the fixed point, f is not linear enough."""
        self._pause = self._delay = delay
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []
        self._least, self._stalled = np.inf, 0

    def next(self, point: Floats, image: Floats) -> Floats:
        """The mix of recent images whose residuals f(x) - x come closest to cancelling."""
        residual = image - point
        size = float(residual @ residual)
        self._least, self._stalled = min(size, self._least), 0 if size < self._least else self._stalled + 1
        if self._stalled > _PATIENCE and self._pause == 0:
            self._pause = self._delay = 2 * self._delay  # Ever longer pauses leave the plain iteration the last word.
        if self._pause > 0:
            self._pause -= 1
            self._images, self._residuals, self._least = [image], [residual], np.inf
            return image
        self._images = [*self._images[-_MEMORY:], image]
        self._residuals = [*self._residuals[-_MEMORY:], residual]
        differences = np.diff(self._residuals, axis=0)
        gram = differences @ differences.T
        gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + np.finfo(float).tiny
        return image - np.linalg.solve(gram, differences @ residual) @ np.diff(self._images, axis=0)
