"""The balanced trial nearest to the real one, in which every recorded individual has the same information N*.

There the canonical traits are independent: L L' = S and L'N* L = diag(g). `basis` has their PEV.

N* is not the mean of the N_i, as information that is heaped on few individuals is worth less. It is that which leaves
the mean PEV unchanged when one individual gets its N_i back (in physics, the coherent potential).
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.stacks import in_series
from genpred_cli.mrr.reliability.absorbed import Absorbed
from genpred_cli.mrr.reliability.basis import Basis
from genpred_cli.mrr.reliability.dense import batches

_SAMPLE = 1 << 22  # elements of the N_i from which N* is found. A rough choice, which bounds the time.
_SETTLED = 0.01  # a relative change of g, which moves a reliability d g / (1 + d g) by a quarter of it at most


@dataclass(frozen=True)
class Balanced:
    g: Floats
    root: Floats  # L

    def added_by_trailing(self, leading: Floats, trailing: Floats) -> Floats:
        """Responses x responses: what the `trailing` part of a PEV adds, with the individual's records left out."""
        # Without them, 1 / PEV is less by g.
        whole, part = (pev / np.maximum(1 - self.g * pev, 1e-9) for pev in (leading + trailing, leading))
        return (self.root * (whole - part)[..., None, :]) @ self.root.T


class Sample:
    """The N_i, cut to the responses that each has. Those with many responses are thinned out, and count for more."""

    def __init__(self, absorbed: Absorbed, observed: Bools) -> None:
        recorded, responses = observed.shape
        counts = observed.sum(axis=1)
        self.mean = absorbed.mean_block()
        self._groups: list[tuple[Floats, Ints, float]] = []  # blocks, their places in a flat matrix, their weight
        for count in np.unique(counts).tolist():
            members = np.flatnonzero(counts == count)
            chosen = members[:: 1 + recorded * count**2 // _SAMPLE]
            present = np.nonzero(observed[chosen])[1].reshape(-1, count)
            places = present[:, :, None] * responses + present[:, None]
            parts = (chosen[batch] for batch in batches(len(chosen), responses**2))
            blocks = [absorbed.blocks(part)[observed[part, :, None] & observed[part, None]] for part in parts]
            weight = len(members) / len(chosen) / recorded
            self._groups.append((np.concatenate(blocks).reshape(places.shape), places, weight))
        self._sample_mean = self._effective(np.zeros(self.mean.shape))

    def equivalent(self, prior: Floats) -> Floats:
        """N* with  inv(inv(N*) + prior) = the mean of inv(inv(N_i) + prior),  for values with this covariance."""
        lost = self._sample_mean - in_series(self._effective(prior), -prior)
        # The sample gives only what is lost, which is scaled from its mean to that of all.
        sampled = np.diag(self._sample_mean)
        scale = np.sqrt(np.diag(self.mean) / np.where(sampled > 0, sampled, np.inf))
        return self.mean - (lost + lost.T) / 2 * np.outer(scale, scale)

    def _effective(self, prior: Floats) -> Floats:
        """The mean of inv(inv(N_i) + prior)."""
        total = np.zeros(prior.size)
        for blocks, places, weight in self._groups:
            total += weight * np.bincount(places.ravel(), in_series(blocks, prior.take(places)).ravel(), len(total))
        return total.reshape(prior.shape)


def nearest_balanced(basis: Basis, sample: Sample, genetic: Floats) -> Balanced:
    root = np.linalg.cholesky(genetic)
    information = sample.mean
    before = np.full(len(genetic), np.inf)
    for _ in range(30):
        g, rotation = np.linalg.eigh(root.T @ information @ root)
        balanced = Balanced(np.maximum(g, 0), root @ rotation)
        if (abs(g - before) <= _SETTLED * balanced.g + 1e-6).all():
            break
        information = sample.equivalent(balanced.added_by_trailing(*basis.mean_variances(balanced.g, 0)))
        before = g
    return balanced
