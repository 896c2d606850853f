"""Multi-environment trials as in Xavier and Habier (2022): a panel of inbred lines, and records simulated on any panel.

Marker effects are drawn from N(0, S (x) I), with S the genetic correlations over the sum of the markers' variances.
The genetic variance is therefore 1, and the residual variance (1 - h2) / h2.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Bytes, Floats, Ints
from genpred_cli.genotypes.matrix import Coding, Genotypes
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.genotypes.packing import pack
from genpred_cli.linalg.bending import bend, correlations

CHROMOSOMES = 20  # of one morgan each, with evenly spaced markers
FAMILY_SIZE = 130


@dataclass(frozen=True)
class SimulatedTrial:
    records: Floats  # lines x environments; NaN where a line was not grown
    breeding_values: Floats  # lines x environments
    genetic: Floats  # the true covariances
    residual: Floats


def families(lines: int, family_size: int) -> Ints:
    """Each line's family. They are equal in size, and at most `family_size`."""
    return np.arange(lines) * -(-lines // family_size) // lines


def simulate_panel(lines: int, markers: int, seed: int = 1, family_size: int = FAMILY_SIZE) -> PackedGenotypes:
    """Recombinant inbred lines in biparental families that share a parent, in raw coding."""
    rng = np.random.default_rng(seed)
    family = families(lines, family_size)
    founders = min(family[-1] + 2, 41)
    other = 1 + family % (founders - 1)
    per_chromosome = -(-markers // CHROMOSOMES)
    source = np.zeros(lines, bool)  # whether a line has its other parent's segment here
    parts = []
    for start in range(0, markers, 256):
        count = min(256, markers - start)
        alleles = (rng.random((count, founders)) < rng.uniform(0.2, 0.8, (count, 1))).astype(np.uint8)
        alleles[np.arange(count), rng.integers(1, founders, count)] = 1 - alleles[:, 0]  # so that each marker varies
        first = (start + np.arange(count)) % per_chromosome == 0
        rate = np.where(first, 0.5, min(0.5, 2 / per_chromosome))  # selfing doubles the crossovers
        switches = rng.random((count, lines), np.float32) < rate[:, None].astype(np.float32)
        sources = np.logical_xor.accumulate(switches, axis=0) ^ source
        source = sources[-1]
        calls: Bytes = 2 * np.where(sources, alleles[:, other], alleles[:, :1])
        parts.append(pack(calls.T))
    return PackedGenotypes(np.concatenate(parts), markers, Coding.raw(markers))


def uniform_correlations(size: int, low: float, high: float, rng: np.random.Generator) -> Floats:
    """Each drawn between the bounds. Among many environments such draws contradict each other, and are bent."""
    upper = np.triu(rng.uniform(low, high, (size, size)), 1)
    return correlations(bend(upper + upper.T + np.eye(size), 1e-3)[0])


def grown_at_random(lines: int, environments: int, share: float, rng: np.random.Generator) -> Bools:
    """Lines x environments: each environment has its own random `share` of the lines."""
    return rng.permuted(np.tile(np.arange(lines)[:, None] < round(share * lines), environments), axis=0)


def grown_once(lines: int, environments: int, rng: np.random.Generator) -> Bools:
    """Lines x environments: each line is in one environment."""
    return rng.permutation(lines)[:, None] % environments == np.arange(environments)


def simulate_trial(
    panel: Genotypes, genetic: Floats, heritability: Floats | float, grown: Bools, rng: np.random.Generator
) -> SimulatedTrial:
    (lines, markers), environments = panel.shape, len(genetic)
    statistics = panel.marker_statistics()
    scores = panel.coded(Coding.centred(statistics.mean, np.sqrt(lines / statistics.sum_of_squares.sum())))
    values = scores.matmul(rng.standard_normal((markers, environments)) @ np.linalg.cholesky(genetic).T)
    residual = np.diag(genetic) * (1 / heritability - 1)
    records = values + rng.standard_normal(values.shape) * np.sqrt(residual)
    return SimulatedTrial(np.where(grown, records, np.nan), values, genetic, np.diag(residual))
