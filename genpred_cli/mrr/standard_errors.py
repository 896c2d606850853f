"""Standard errors of heritabilities and correlations, from the average information of the likelihood.

THGS with eigenvectors is about as precise as REML, so REML's sampling covariance of the elements of S and R is taken
for that of THGS, at its estimates. That is the inverse of

    AI_ij = y'P V_i P V_j P y / 2,   V_i = dV / d(element i)

and each P V_i P y is one solve with the engine. Ratios follow by the delta method.
"""

from dataclasses import dataclass, replace

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.bending import correlations
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.patterns import Pairs
from genpred_cli.mrr.system import System

LARGEST = 0.35  # Past this, bounds matter more than information: a ratio that is uniform on (0, 1) has 0.29.
_LEAST_POOLED, _LEAST_ALONE = 0.15, 0.7  # shares of the lines, from `benchmarks.mrr_reliability errors`
_TOLERANCE = 1e-3  # of the solves. A rough choice, for errors that are read to two digits.


@dataclass(frozen=True)
class StandardErrors:
    """NaN where there is none."""

    heritability: Floats
    genetic_correlation: Floats  # responses x responses
    residual_correlation: Floats


def efficient(system: System, options: Options) -> Bools:
    """The responses whose estimates spread about as little as REML's, by simulation.

    That needs eigenvectors, and they are less orthogonal within a response the more of their lines it lacks.
    Shrinkage among a trait's environments makes up for much of that.
    """
    trial = system.equations.trial
    lines = system.scores.shape[0] if options.eigen == "all" else trial.shape[0]
    pooled = (np.bincount(trial.trait) > 1)[trial.trait] & (options.covariance == "auto")
    full = np.count_nonzero(trial.cell_weights, axis=0) >= lines * np.where(pooled, _LEAST_POOLED, _LEAST_ALONE)
    return full & (options.method == "thgs" and options.eigen != "none" and options.covariance != "factor")


def standard_errors(system: System, options: Options, shrinkage: float) -> StandardErrors:
    trial = system.equations.trial
    variances = system.solution.variances
    size = trial.shape[1]
    genetic = np.nonzero(np.eye(size) if options.covariance == "diagonal" else np.tri(size))
    residual = np.nonzero(np.tril(system.equations.residuals.freedom))
    root = _sampling_root(_average_information(system, options, genetic, residual))
    by_genetic, by_residual = np.zeros((2, size, size, len(root)))  # the elements' loadings on independent errors
    by_genetic[genetic] = by_genetic[genetic[::-1]] = root[: len(genetic[0])]
    by_residual[residual] = by_residual[residual[::-1]] = root[len(genetic[0]) :]

    # h2 = S_kk / (S_kk + R_kk), so  dh2 = (R_kk dS_kk - S_kk dR_kk) / (S_kk + R_kk)^2,  at the weight 1.
    S_kk, R_kk = np.diag(variances.genetic), np.diag(variances.residual) * trial.mean_weight
    by_heritability = R_kk * by_genetic.diagonal() - S_kk * trial.mean_weight * by_residual.diagonal()
    # Shrunk toward its class's mean, a correlation has the error variance  (1 - B) its unshrunk one + B the mean's.
    B = {"auto": shrinkage, "compound": 1.0}.get(options.covariance, 0.0)
    by_correlation = _of_correlations(variances.genetic, by_genetic)
    errors = (by_correlation**2).sum(axis=2)
    pairs = Pairs(trial)
    for members in (pairs.classes == number for number in np.unique(pairs.classes)):
        left, right = pairs.left[members], pairs.right[members]
        of_mean = (by_correlation[left, right].mean(axis=0) ** 2).sum()
        errors[left, right] = errors[right, left] = (1 - B) * errors[left, right] + B * of_mean
    single = efficient(system, options)
    both = np.outer(single, single)
    return StandardErrors(
        _reported(single * (by_heritability**2).sum(axis=0) / (S_kk + R_kk) ** 4),
        _reported(both * errors),
        _reported(both * (_of_correlations(variances.residual, by_residual) ** 2).sum(axis=2)),
    )


def _average_information(
    system: System, options: Options, genetic: tuple[Ints, ...], residual: tuple[Ints, ...]
) -> Floats:
    """For these elements of S, then those of R."""
    trial = system.equations.trial
    variances = system.solution.variances
    projected = variances.weigh(trial.y - system.solution.point.fitted)  # P y
    related = system.solution.point.values @ variances.penalty  # G W'P y

    def unit(k: int, m: int) -> Floats:
        matrix = np.zeros(variances.genetic.shape)
        matrix[k, m] = matrix[m, k] = 1
        return matrix

    variates = [trial.observe(related @ unit(k, m)) for k, m in zip(*genetic, strict=True)]
    variates += [system.equations.residuals.multiply(unit(k, m), projected) for k, m in zip(*residual, strict=True)]
    stacked = np.array(variates)
    solving = replace(options, update="conjugate", tolerance=_TOLERANCE, max_iterations=500)
    information = np.array([stacked @ system.project(variate, solving) for variate in stacked])
    return (information + information.T) / 4


def _sampling_root(information: Floats) -> Floats:
    """A root of inv(AI). What the records cannot tell apart gets a huge error, and so does all that rests on it."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-12))
    values, vectors = np.linalg.eigh(scale[:, None] * information * scale)
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-12))


def _of_correlations(matrix: Floats, loadings: Floats) -> Floats:
    """From loadings of covariances to those of correlations: dr = dS_kl - r (dS_kk + dS_ll) / 2 at variances of 1."""
    deviation = np.sqrt(np.diag(matrix))
    scaled = loadings / np.outer(deviation, deviation)[:, :, None]
    diagonal = scaled.diagonal().T
    return scaled - correlations(matrix)[:, :, None] * (diagonal[:, None] + diagonal) / 2


def _reported(variances: Floats) -> Floats:
    return np.where((variances > 0) & (variances <= LARGEST**2), np.sqrt(variances), np.nan)
