"""The equations as a fit leaves them, for what is computed after it. All is in the units of `Trial`."""

from copy import copy
from dataclasses import dataclass, replace

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.mrr.equations import Equations
from genpred_cli.mrr.iteration import Solution, direction_for, iterate
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.progress import SILENT


@dataclass(frozen=True)
class System:
    scores: Genotypes  # of all individuals: the markers or the eigenvectors that were fitted
    equations: Equations
    spectrum: Spectrum
    squares: Floats
    solution: Solution

    def project(self, values: Floats, options: Options) -> Floats:
        """P v = inv(R) e, where e is the residuals that the model leaves of v at the final variances."""
        trial = copy(self.equations.trial)
        trial.y = trial.fixed.residual(values)
        equations = replace(self.equations, trial=trial)
        direction = direction_for(equations, self.spectrum, self.squares, options)
        solved = iterate(equations, direction, self.solution.variances, None, options, SILENT)
        return solved.variances.weigh(trial.y - solved.point.fitted)
