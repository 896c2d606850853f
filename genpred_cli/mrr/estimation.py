"""From one iteration's variances to the next: update, structure, bending and acceleration."""

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.linalg.anderson import Anderson
from genpred_cli.linalg.bending import bend
from genpred_cli.mrr.equations import Equations, Point
from genpred_cli.mrr.estimators import Estimator
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.shrinkage import shrink
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.mrr.structures import FactorAnalytic, Pairs, compound
from genpred_cli.mrr.trial import FLOOR
from genpred_cli.mrr.variances import Variances

_PLAIN_ITERATIONS = 6


class Estimation:
    def __init__(self, equations: Equations, estimator: Estimator, spectrum: Spectrum, options: Options) -> None:
        self._trial, self._residuals = equations.trial, equations.residuals
        self._estimator, self._spectrum, self._structure = estimator, spectrum, options.covariance
        self._pairs = Pairs(self._trial)
        self._factors = FactorAnalytic(self._pairs.size, options.factors)
        # Extrapolation needs a smooth map, which a sweep is not.
        self._anderson = Anderson(_PLAIN_ITERATIONS) if options.update == "conjugate" else None
        self.bent = {"genetic": False, "residual": False}  # in the last update
        self.shrinkage = 0.0

    def update(self, point: Point, now: Variances) -> tuple[Variances, float]:
        """The next variances, and the largest relative change that the update asked for."""
        genetic = self._structured(self._estimator.update(point.effects, now), now)
        genetic, self.bent["genetic"] = bend((genetic + genetic.T) / 2, FLOOR)
        residual, self.bent["residual"] = self._residuals.bend(self._residuals.estimate(self._trial.y - point.fitted))
        change = max(_relative_change(now.genetic, genetic), _relative_change(now.residual, residual))
        if self._anderson is not None:
            mixed = self._anderson.next(np.append(now.genetic, now.residual), np.append(genetic, residual))
            genetic, residual = mixed.reshape(2, *genetic.shape)
            genetic, residual = bend(genetic, FLOOR / 2)[0], self._residuals.bend(residual, FLOOR / 2)[0]
        return Variances(genetic, residual, self._residuals), change

    def _structured(self, update: Floats, now: Variances) -> Floats:
        if self._structure == "diagonal" or len(update) == 1:
            return np.diag(np.maximum(np.diag(update), FLOOR))
        if self._structure == "compound":
            return compound(update, self._pairs, self._trial.counts)
        if self._structure == "factor":
            return self._factors(update)
        if self._structure == "auto":
            weights = self._estimator.weights(self._spectrum, now)
            shrunk = shrink(update, now, self._spectrum, weights, self._pairs, self._trial.trait)
            self.shrinkage = shrunk.strength
            return shrunk.genetic
        return update


def _relative_change(old: Floats, new: Floats) -> float:
    deviation = np.sqrt(np.diag(new))
    return float((abs(new - old) / np.outer(deviation, deviation)).max())
