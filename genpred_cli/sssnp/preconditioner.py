"""The pedigree model as the preconditioner of the single-step model.

In the space of records the equations are (I + B K B') x = r. Their large eigenvalues come from large families, which
the pedigree knows as well as the markers do. With A in place of H, the inverse is

    r - B inv(B'B + inv(A)) B' r:

the residuals of the animal model fitted to r. That fit needs no genotypes. It is itself a few steps of PCG, with an
incomplete factor that has the pattern of the pedigree, so time and memory stay linear where an exact factor would fill.
"""

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.linalg import pcg
from genpred_cli.linalg.blocks import add_scaled, dots
from genpred_cli.sssnp.equations import Equations

# G has less variance than A22 in most directions and more in a few. CG copes better with a few eigenvalues that are
# too large than with many that are too small, so the stand-in for H gets less than the full variance.
_GENOMIC_WEIGHT = 2.5
_GAIN = 0.01  # the fit stops when a step explains less than this share of what is left
_MOST_STEPS = 50


class PedigreePreconditioner:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        structures = [effect.structure for effect in equations.problem.effects]
        weights = [1.0 if structure.approximation is structure else _GENOMIC_WEIGHT for structure in structures]
        self._precisions = [
            _weighted(own.approximation.precision, w) for own, w in zip(structures, weights, strict=True)
        ]
        self._smoothers = [
            structure.approximation.smoother(information, weight)
            for structure, information, weight in zip(structures, equations.information(), weights, strict=True)
        ]
        self.steps = 0  # of all fits so far

    def __call__(self, cells: Floats) -> Floats:
        equations, fitted = self.equations, cells

        def apply(factors: Floats) -> Floats:
            nonlocal fitted
            fitted = equations.times(factors)
            return equations.transposed_times(fitted) + equations.by_effect(self._precisions, factors)

        state = pcg.start(apply, equations.transposed_times(cells))
        left = dots(cells, cells)
        for _ in range(_MOST_STEPS if self._smoothers else 0):
            state = pcg.step(apply, self._smooth, state)
            cells = add_scaled(cells, -state.length, fitted)
            gain = state.length**2 * state.curvature
            left -= gain
            self.steps += 1
            if (gain <= _GAIN * left).all():
                break
        return cells

    def _smooth(self, factors: Floats) -> Floats:
        pieces = [smooth(piece) for smooth, piece in zip(self._smoothers, self.equations.split(factors), strict=True)]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _weighted(operator: pcg.Operator, weight: float) -> pcg.Operator:
    return lambda block: weight * operator(block)
