"""The balanced trial nearest to the real one, in which every recorded individual has the same information B.

There the eigenvectors of Z'Z over the recorded individuals are independent, and so are the canonical traits V, with
V V' = S and V'B V = diag(g). With the scores f and eigenvalues l, canonical trait a of individual i has

    PEV = sum_e f_ie^2 / (1 + l_e g_a)

B is not the mean of the D_i, as information that is heaped on few individuals is worth less. It is that which leaves
the mean PEV unchanged when one individual gets its own D_i back (in physics, the coherent potential).
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.stacks import in_series
from genpred_cli.mrr.reliability.absorbed import Absorbed
from genpred_cli.mrr.reliability.basis import Basis
from genpred_cli.mrr.reliability.information import batches

_SAMPLE = 1 << 22  # elements of the blocks of D from which B is found


@dataclass(frozen=True)
class Balanced:
    gains: Floats  # g
    vectors: Floats  # V

    def without_own(self, variances: Floats) -> Floats:
        """From a recorded individual's PEV to what it would be without its records."""
        return variances / np.maximum(1 - self.gains * variances, 1e-9)

    def beyond(self, leading: Floats, rest: Floats) -> Floats:
        """Responses x responses: what the rest adds to the PEV of an individual whose own records are left out."""
        return self.matrices(self.without_own(leading + rest) - self.without_own(leading))

    def matrices(self, variances: Floats) -> Floats:
        """From canonical traits to responses x responses."""
        return (self.vectors * variances[..., None, :]) @ self.vectors.T


class Sample:
    """The D_i, cut to the responses that each has. Those with many responses are thinned out, and count for more."""

    def __init__(self, absorbed: Absorbed, observed: Bools) -> None:
        (recorded, responses), counts = observed.shape, observed.sum(axis=1)
        self.mean = absorbed.mean_block()
        self._groups: list[tuple[Floats, Ints, float]] = []  # blocks, their places in a flat matrix, their weight
        for count in np.unique(counts).tolist():
            members = np.flatnonzero(counts == count)
            chosen, parts = members[:: 1 + recorded * count**2 // _SAMPLE], []
            has = np.nonzero(observed[chosen])[1].reshape(-1, count)
            places = has[:, :, None] * responses + has[:, None]
            for own in batches(len(chosen), responses**2):
                parts.append(
                    absorbed.blocks(chosen[own]).take(places[own] + (own - own[0])[:, None, None] * responses**2)
                )
            self._groups.append((np.concatenate(parts), places, len(members) / len(chosen) / recorded))
        self._own_mean = self._effective(np.zeros(self.mean.shape))

    def equivalent(self, unknown: Floats) -> Floats:
        """The one D that says as much as the D_i do on average, about values with the covariance `unknown`."""
        effective = self._effective(unknown)
        lost = self._own_mean - np.linalg.solve(np.eye(len(unknown)) - effective @ unknown, effective)
        sampled = np.diag(self._own_mean)
        scale = np.sqrt(np.diag(self.mean) / np.where(sampled > 0, sampled, np.inf))
        return self.mean - (lost + lost.T) / 2 * np.outer(scale, scale)

    def _effective(self, unknown: Floats) -> Floats:
        """The mean of inv(inv(D_i) + unknown)."""
        total = np.zeros(unknown.size)
        for blocks, places, weight in self._groups:
            total += weight * np.bincount(places.ravel(), in_series(blocks, unknown.take(places)).ravel(), len(total))
        return total.reshape(unknown.shape)


def nearest_balanced(basis: Basis, sample: Sample, genetic: Floats) -> Balanced:
    root, information, before = np.linalg.cholesky(genetic), sample.mean, np.full(len(genetic), np.inf)
    for _ in range(30):
        gains, rotation = np.linalg.eigh(root.T @ information @ root)
        balanced = Balanced(np.maximum(gains, 0), root @ rotation)
        if (abs(gains - before) <= 0.01 * balanced.gains + 1e-6).all():
            break
        information, before = sample.equivalent(balanced.beyond(*basis.mean_variances(balanced.gains, 0))), gains
    return balanced
