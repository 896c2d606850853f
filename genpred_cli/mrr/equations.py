"""The mixed-model equations for given variances, as the minimum of  e'inv(R)e + trace(beta inv(S) beta').

The markers enter as M Z, which changes nothing but the fixed effects: they take up what M leaves out. With independent
residuals the fixed effects are then absorbed. With correlated ones a small part remains, which the steps also move.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.trial import Trial
from genpred_cli.mrr.variances import Variances


@dataclass(frozen=True)
class Point:
    """A solution, or a step from one solution to another."""

    effects: Floats  # markers x responses: beta
    values: Floats  # recorded individuals x responses: Z beta
    fitted: Floats  # per observation: M y - e

    def __add__(self, other: "Point") -> "Point":
        return Point(self.effects + other.effects, self.values + other.values, self.fitted + other.fitted)

    def __mul__(self, size: float) -> "Point":
        return Point(size * self.effects, size * self.values, size * self.fitted)


@dataclass(frozen=True)
class Slope:
    """At a solution, half the gradient is  penalised - Z'W'M weighted."""

    weighted: Floats  # per observation: inv(R) e
    cells: Floats  # W'M inv(R) e
    penalised: Floats  # beta inv(S)
    fixed_step: Floats | float  # per observation: about what the fixed effects still have to take up


@dataclass(frozen=True)
class Equations:
    trial: Trial
    genotypes: Genotypes  # of the recorded individuals
    residuals: Residuals
    dtype: type  # of the passes over the genotypes. Only steps go through them, so rounding shrinks with the steps.

    def origin(self) -> Point:
        effects = np.zeros((self.genotypes.shape[1], self.trial.shape[1]))
        return Point(effects, np.zeros(self.trial.shape), np.zeros(len(self.trial.y)))

    def at(self, effects: Floats) -> Point:
        """In double precision, as no later step would correct its rounding."""
        values = self.genotypes.matmul(effects)
        return Point(effects, values, self.trial.fixed.residual(self.trial.observe(values)))

    def slope(self, point: Point, variances: Variances) -> Slope:
        weighted = variances.weigh(self.trial.y - point.fitted)
        penalised = point.effects @ variances.penalty
        if not self.residuals.correlated:
            return Slope(weighted, self.trial.collect(weighted), penalised, 0.0)
        unabsorbed = self.trial.fixed.fitted(weighted)
        fixed_step = self.trial.fixed.fitted(self.residuals.multiply(variances.residual, unabsorbed))
        return Slope(weighted, self.trial.collect(weighted - unabsorbed), penalised, fixed_step)

    def descent(self, slope: Slope) -> Floats:
        """Markers x responses: the residual of the equations of the marker effects."""
        return self.genotypes.rmatmul(slope.cells.astype(self.dtype)) - slope.penalised

    def step(self, change: Floats, slope: Slope) -> Point:
        """What follows from this change in the marker effects."""
        rounded: Floats = change.astype(self.dtype)
        values = self.genotypes.matmul(rounded).astype(np.float64)
        fitted = self.trial.fixed.residual(self.trial.observe(values)) + slope.fixed_step
        return Point(rounded.astype(np.float64), values, fitted)


def best_step(steps: Sequence[Point], slope: Slope, variances: Variances) -> Point:
    """The combination of steps that lowers the objective most.

    Given the new direction and the last step, this is conjugate gradients. Unlike its usual recurrence, it stays
    exact when the variances have changed in between.
    """
    products = [(step.effects @ variances.penalty, variances.weigh(step.fitted)) for step in steps]
    curvature = np.array([[np.vdot(s.effects, a) + s.fitted @ b for s in steps] for a, b in products])
    gain = np.array([step.fitted @ slope.weighted - np.vdot(step.effects, slope.penalised) for step in steps])
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), np.finfo(float).tiny))
    sizes = scale * np.linalg.lstsq(scale[:, None] * curvature * scale, scale * gain, rcond=1e-10)[0]
    return sum(map(Point.__mul__, steps[1:], sizes[1:]), steps[0] * sizes[0])
