"""A fixed-point iteration x <- f(x), damped where it swings and extrapolated (Anderson 1965) where it creeps."""

import numpy as np

from genpred_cli.arrays import Floats

_MEMORY = 6  # steps that an extrapolation mixes
_PATIENCE = 8  # steps without a smaller residual, after which extrapolation pauses
_RIDGE = 3e-3  # against extrapolating the noise of an inexact f
_LEAST_STEP = 0.05  # to which damping may shorten a plain step


class Anderson:
    def __init__(self, step: float, smooth: bool) -> None:
        """A plain step goes at most the share `step` of the way from x to f(x). Only a `smooth` f is extrapolated."""
        self._smooth = smooth
        self._step = self._longest = step
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []
        self._extrapolating = False
        self._pause = self._wait = 3  # plain steps to creep before extrapolating: in all, and still
        self._least, self._stalled = np.inf, 0

    def next(self, point: Floats, image: Floats) -> Floats:
        residual = image - point
        size = float(np.linalg.norm(residual))
        if self._extrapolating:
            self._watch_extrapolation(size)
        elif self._residuals:
            self._watch_plain_steps(residual, size)
        kept = _MEMORY if self._extrapolating else 2
        self._images = [*self._images[-kept:], image]
        self._residuals = [*self._residuals[-kept:], residual]
        if self._extrapolating:  # Take the mix of recent steps whose residuals come closest to cancelling.
            differences = np.diff(self._residuals, axis=0)
            gram = differences @ differences.T
            gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + np.finfo(float).tiny
            mix = np.linalg.solve(gram, differences @ residual)
            image, residual = image - mix @ np.diff(self._images, axis=0), residual - mix @ differences
        return image - (1 - self._step) * residual

    def _watch_plain_steps(self, residual: Floats, size: float) -> None:
        before = float(np.linalg.norm(self._residuals[-1]))
        if size <= 0.7 * before:
            return
        cosine = residual @ self._residuals[-1] / max(size * before, np.finfo(float).tiny)
        if cosine < -0.5:
            self._step = max(0.8 * self._step, _LEAST_STEP)
        elif cosine > 0.8:
            self._step = min(1.05 * self._step, self._longest)
            self._wait -= size < before
        if self._wait == 0 and self._smooth:
            self._extrapolating, self._least, self._stalled = True, size, 0

    def _watch_extrapolation(self, size: float) -> None:
        self._stalled = 0 if size < self._least else self._stalled + 1
        self._least = min(size, self._least)
        if self._stalled > _PATIENCE:  # Ever longer pauses leave the plain iteration the last word.
            self._extrapolating, self._pause = False, 2 * self._pause
            self._wait = self._pause
