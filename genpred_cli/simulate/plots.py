"""From the lines' values to plots in the field: replicates, blocks, checks, a value beyond the markers, and stages."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.simulate.field import lay_out, soil
from genpred_cli.simulate.trial import SimulatedTrial

BLOCK_VARIANCE = 0.5  # as a share of the residual variance


@dataclass(frozen=True)
class Layout:
    replicates: int = 1  # plots of a line in an environment
    beyond_markers: float = 0.0  # the share of the variance of lines' total values that is not breeding value
    blocks: int | Literal["families"] | None = None  # lines in a block
    advance: tuple[float, ...] = ()  # after each stage, the share of its lines that go on
    columns: int | None = None  # of each environment's field
    checks: int = 0  # lines without genotypes, each with a plot in every block

    @property
    def line_variance(self) -> float:
        """Beside a genetic variance of 1."""
        return self.beyond_markers / (1 - self.beyond_markers)

    def narrow(self, heritability: float) -> float:
        """From the total value's share of a plot's variance to genetic / (genetic + residual)."""
        return heritability * (1 - self.beyond_markers) / (1 - heritability * self.beyond_markers)

    def stage_sizes(self, lines: int) -> list[int]:
        sizes = [lines]
        for share in self.advance:
            sizes.append(round(share * sizes[-1]))
        return sizes


@dataclass(frozen=True)
class Plots:
    """Sorted by environment."""

    line: Ints  # the checks follow the lines
    environment: Ints
    block: Ints  # from 0 in each environment
    yields: Floats
    row: Ints  # from 0; all 0 without a field
    column: Ints
    breeding_values: Floats  # lines and checks x environments
    total_values: Floats


def grow(truth: SimulatedTrial, layout: Layout, family: Ints, rng: np.random.Generator) -> Plots:
    """The stages share the environments equally, and lines advance on the mean of all their plots so far.

    The value beyond the markers is independent among lines, with the genetic correlations among environments.
    Checks are unrelated to the lines.
    """
    lines, environments = truth.records.shape
    root = np.linalg.cholesky(truth.genetic).T
    means = 10 + rng.standard_normal((environments,))
    beyond = rng.standard_normal((lines + layout.checks, environments)) @ root
    beyond *= np.sqrt(layout.line_variance)
    breeding_values = np.vstack([truth.breeding_values, rng.standard_normal((layout.checks, environments)) @ root])
    total_values = breeding_values + beyond
    sizes = layout.stage_sizes(lines)
    stages = np.arange(environments) * len(sizes) // environments

    in_trial = np.ones(lines, bool)
    sums = np.zeros(lines + layout.checks)
    parts = []
    for environment, stage in enumerate(stages):
        if stage != stages[max(0, environment - 1)]:
            in_trial = _best(sums[:lines], in_trial, sizes[stage])
        grown = np.flatnonzero(in_trial & ~np.isnan(truth.records[:, environment]))
        deviation = np.sqrt(truth.residual[environment, environment])
        first_records = truth.records[grown, environment] + beyond[grown, environment]
        line, block, yields = _replicates(
            grown, first_records, total_values[:, environment], deviation, layout, family, rng
        )
        row = column = np.zeros(len(line), int)
        if layout.columns:
            row, column = lay_out(block, layout.columns, rng)
            yields += deviation * soil(row, column, rng)
        np.add.at(sums, line, yields)
        parts.append((line, np.full(len(line), environment), block, yields + means[environment], row, column))
    line, environment_of, block, yields, row, column = map(np.concatenate, zip(*parts, strict=True))
    return Plots(line, environment_of, block, yields, row, column, breeding_values, total_values)


def _replicates(
    grown: Ints,
    first_records: Floats,
    total_values: Floats,
    deviation: float,
    layout: Layout,
    family: Ints,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Floats]:
    """The line, block and yield of each plot of one environment."""
    parts = []
    first_block = 0
    for replicate in range(layout.replicates):
        yields = total_values[grown] + rng.normal(0, deviation, len(grown)) if replicate else first_records
        block = _blocks(layout, family[grown], rng)
        blocks = int(block.max()) + 1
        checks = len(family) + np.tile(np.arange(layout.checks), blocks)
        block = np.append(block, np.repeat(np.arange(blocks), layout.checks))
        yields = np.append(yields, total_values[checks] + rng.normal(0, deviation, len(checks)))
        if layout.blocks:
            yields += rng.normal(0, deviation * np.sqrt(BLOCK_VARIANCE), blocks)[block]
        parts.append((np.append(grown, checks), first_block + block, yields))
        first_block += blocks
    line, block, yields = map(np.concatenate, zip(*parts, strict=True))
    return line, block, yields


def _best(merit: Floats, eligible: Bools, count: int) -> Bools:
    ranking = np.argsort(np.where(eligible, -merit, np.inf), kind="stable")
    return np.isin(np.arange(len(merit)), ranking[:count])


def _blocks(layout: Layout, family: Ints, rng: np.random.Generator) -> Ints:
    """Of one replicate, which is randomised anew."""
    if layout.blocks is None:
        return np.zeros(len(family), int)
    if layout.blocks == "families":
        return np.unique(family, return_inverse=True)[1]
    return rng.permutation(len(family)) * max(1, len(family) // layout.blocks) // len(family)
