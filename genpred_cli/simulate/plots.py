"""From the lines' values to plots in the field: replicates, blocks, a value beyond the markers, and stages."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.simulate.trial import SimulatedTrial

BLOCK_VARIANCE = 0.5  # as a share of the residual variance


@dataclass(frozen=True)
class Layout:
    replicates: int = 1  # plots of a line in an environment
    beyond_markers: float = 0.0  # the share of the variance of lines' total values that is not breeding value
    blocks: int | Literal["families"] | None = None  # lines in a block
    advance: tuple[float, ...] = ()  # after each stage, the share of its lines that go on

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

    line: Ints
    environment: Ints
    block: Ints  # from 0 in each environment
    yields: Floats
    total_values: Floats  # lines x environments


def grow(truth: SimulatedTrial, layout: Layout, family: Ints, rng: np.random.Generator) -> Plots:
    """The stages share the environments equally, and lines advance on the mean of all their plots so far.

    The value beyond the markers is independent among lines, with the genetic correlations among environments.
    """
    lines, environments = truth.records.shape
    means = 10 + rng.standard_normal((environments,))
    beyond = rng.standard_normal((lines, environments)) @ np.linalg.cholesky(truth.genetic).T
    beyond *= np.sqrt(layout.line_variance)
    total_values = truth.breeding_values + beyond
    sizes = layout.stage_sizes(lines)
    stages = np.arange(environments) * len(sizes) // environments

    in_trial = np.ones(lines, bool)
    sums = np.zeros(lines)
    parts = []
    for environment, stage in enumerate(stages):
        if stage != stages[max(0, environment - 1)]:
            in_trial = _best(sums, in_trial, sizes[stage])
        line = np.flatnonzero(in_trial & ~np.isnan(truth.records[:, environment]))
        deviation = np.sqrt(truth.residual[environment, environment])
        first_block = 0
        for replicate in range(layout.replicates):
            if replicate:
                yields = total_values[line, environment] + rng.normal(0, deviation, len(line))
            else:
                yields = truth.records[line, environment] + beyond[line, environment]
            block = _blocks(layout, family[line], rng)
            if layout.blocks:
                yields += rng.normal(0, deviation * np.sqrt(BLOCK_VARIANCE), block.max() + 1)[block]
            sums[line] += yields
            parts.append((line, np.full(len(line), environment), first_block + block, yields + means[environment]))
            first_block += block.max() + 1
    plot_line, plot_environment, plot_block, plot_yields = map(np.concatenate, zip(*parts, strict=True))
    return Plots(plot_line, plot_environment, plot_block, plot_yields, total_values)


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
