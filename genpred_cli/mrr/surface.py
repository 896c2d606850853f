"""The variances of the parts of a field's trend, estimated together, as the parts are much alike.

The estimating equation of `nongenetic` holds for any  t = W'A y  with  A X = 0.  Here A is the P of a working model of
one response: all parts of its field, and independent noise. With  G = W'M W,  which is small,

    t = inv(noise I + G V) W'M y,    H = W'A W = inv(noise I + G V) G

The excess of part j is  t_j'g_j - trace(H_jj),  and Fisher's information is the sum of squares of the block H_jl.
"""

import numpy as np
from scipy import linalg, optimize, sparse

from genpred_cli.arrays import Floats
from genpred_cli.model.terms import Role
from genpred_cli.mrr.trial import FLOOR, Trial
from genpred_cli.mrr.variances import Variances

_ABSORBED = 1e-8  # the share of a part that the fixed effects leave, below which it is rounding
_RIDGE = 1e-3  # on the information, for parts that cannot be told apart. It changes the steps and not the fixed point.


class Surface:
    def __init__(self, trial: Trial, response: int) -> None:
        self._response = response
        self._place = (int(trial.environment[response]), int(trial.trait[response]))
        group, column = self._place
        rows = slice(trial.starts[response], trial.starts[response] + trial.counts[response])
        fixed = trial.fixed.design[rows]
        self._parts = []  # their numbers among the effects, and their units
        designs = []
        for number, effect in enumerate(trial.effects):
            if effect.effect.role is Role.SPATIAL:
                units = np.arange(effect.spans[group].start, effect.spans[group].stop)
                design = effect.design[rows][:, units * effect.shape[1] + column]
                crossed = fixed.T @ design
                squares = design.power(2).sum()
                if squares - (trial.fixed.sparse_inverse @ crossed).multiply(crossed).sum() > _ABSORBED * squares:
                    self._parts.append((number, units))
                    designs.append(design)
        if not designs:
            return
        whole = sparse.hstack(designs).toarray()
        crossed = sparse.csr_array(fixed.T @ whole)
        self._gram = whole.T @ whole - (crossed.T @ (trial.fixed.sparse_inverse @ crossed)).toarray()
        self._products = whole.T @ trial.y[rows]
        self._sizes = np.array([len(units) for _, units in self._parts])

    def update(self, solutions: tuple[Floats, ...], variances: Variances, following: list[Floats]) -> None:
        """Write this response's variances into the `following` matrices."""
        if not self._parts:
            return
        (group, column), k = self._place, self._response
        current = np.array([variances.nongenetic[number][group, column, column] for number, _ in self._parts])
        variance, starts = np.repeat(current, self._sizes), np.cumsum(self._sizes) - self._sizes
        g = np.concatenate([solutions[number][units, column] for number, units in self._parts]) / variance
        # Other plots of a line explain a part of its value, so the noise lies between the residual and all the rest.
        residual = variances.residual[k, k]
        noise = np.sqrt(residual * (residual + variances.genetic[k, k] + variances.lines[k, k]))
        factor = linalg.cho_factor(self._gram + np.diag(noise / variance), check_finite=False)
        solved = linalg.cho_solve(factor, np.column_stack([self._products, self._gram]), check_finite=False)
        t, H = solved[:, 0] / variance, solved[:, 1:] / variance[:, None]
        excess = np.add.reduceat(t * g - H.diagonal(), starts)
        information = np.add.reduceat(np.add.reduceat(H**2, starts), starts, axis=1)
        # Fisher scoring within bounds is least squares, here with each variance in units of its standard error.
        scale = np.sqrt(information.diagonal())
        root = linalg.cholesky(information / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)))
        target = root @ ((current - FLOOR) * scale) + linalg.solve_triangular(root, excess / scale, trans="T")
        for (number, _), value in zip(self._parts, optimize.nnls(root, target)[0] / scale + FLOOR, strict=True):
            following[number][group, column, column] = value
