"""The factor of X'X, counted from its pattern. Crossed fixed classes with many levels make it fill in."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from genpred_cli.linalg.cholesky import BYTES_KEPT, SMALL_FACTOR, Analysis, peak_bytes
from genpred_cli.model.design import design_matrix
from genpred_cli.model.terms import Model, Term

_NEGLIGIBLE = SMALL_FACTOR // 10
_FEW_LEVELS = 300
_BYTES_OF_RANK = 3 * BYTES_KEPT + 8  # `model.rank` holds three factors, one with long indices, while it makes a fourth


@dataclass(frozen=True)
class FixedFactor:
    elements: float  # of the one that absorbs the fixed effects
    elements_for_rank: float  # of the largest that finds dependent levels

    @property
    def is_large(self) -> bool:
        return self.elements > SMALL_FACTOR / 2  # Finding the rank takes twice the memory of a factor.

    @property
    def peak_bytes(self) -> float:
        for_rank = peak_bytes(self.elements_for_rank) + _BYTES_OF_RANK * self.elements_for_rank
        return max(for_rank, peak_bytes(self.elements))

    @property
    def kept_bytes(self) -> float:
        return BYTES_KEPT * self.elements


def fixed_factor(model: Model, traits_linked: bool) -> FixedFactor:
    """Where residuals link the traits, each element becomes a block, and the rank is found trait by trait."""
    if not crossing_terms(model):
        return FixedFactor(0, 0)
    by_trait = [_elements(model, trait) for trait in range(len(model.records.traits))]
    if traits_linked:
        return FixedFactor(len(by_trait) * sum(by_trait), max(by_trait))
    return FixedFactor(sum(by_trait), sum(by_trait))


def crossing_terms(model: Model) -> list[Term]:
    """Those with many levels, but for the largest. Without them there is no fill to speak of."""
    by_size = sorted(model.fixed, key=lambda term: len(term.levels))
    return [term for term in by_size[:-1] if len(term.levels) > _FEW_LEVELS]


def without_crossing(model: Model) -> Model:
    names = {term.name for term in crossing_terms(model)}
    return replace(model, fixed=tuple(term for term in model.fixed if term.name not in names))


def _elements(model: Model, trait: int) -> float:
    records = model.records
    rows = np.flatnonzero(~np.isnan(records.values[:, trait]))
    design = design_matrix(model.fixed, rows, trait)
    keys = design.indices.astype(np.int64)
    if records.environment is not None:  # each has its own levels
        keys += np.repeat(records.environment[rows].astype(np.int64), np.diff(design.indptr)) * design.shape[1]
    levels, columns = np.unique(keys, return_inverse=True)
    pattern = sparse.csr_array((np.ones(len(columns)), columns, design.indptr), shape=(len(rows), len(levels)))
    analysis = Analysis(pattern.T @ pattern)
    return analysis.elements if analysis.exceeds(_NEGLIGIBLE) else 0
