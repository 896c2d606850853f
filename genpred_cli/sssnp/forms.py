"""The seven forms of Taskinen et al. (2017). Each is a pair with  H = M G~ M'.

G~ is block diagonal, so a form is a list of parts: some columns of M, and the inverse of their block of G~.

    form       unexplained by the genotyped     polygenic             markers
    original   all in one part, with inv(H)
    1          A^11                             both in one part, with inv(G)
    2          A^11                             S, with inv(A22)      S Z
    3          sqrt(1 - w), with A^11           all, with inv(A)      S Z
    4          M11                              S, root of A          S Z
    5          sqrt(1 - w) M11                  root of A             S Z
    6          M11                              S, root of the core   S Z
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import blas, lapack

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.blocks import squared_norms
from genpred_cli.linalg.pcg import Operator
from genpred_cli.linalg.structures import SparseStructure, Structure
from genpred_cli.pedigree.imputation import Imputation, embed
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.progress import step
from genpred_cli.sssnp.genomic import GenomicEffects, NoSuchModel, SingleStep

FormName = Literal["original", "1", "2", "3", "4", "5", "6"]
DENSE_FORMS = ("original", "1")
_ORTHOGONAL_FORMS = ("4", "5", "6")
_EXPANDED_FORMS = ("3", "5")
_SINGULAR = "G is singular, as it usually is without a polygenic share, and form '{}' needs its inverse."


def _same(block: Floats) -> Floats:
    return block


@dataclass(frozen=True)
class Part:
    size: int
    expand: Operator = _same  # its columns of M, but for the weight and the imputation
    reduce: Operator = _same  # their transpose
    precision: Operator = _same
    precision_diagonal: Callable[[], Floats | float] = lambda: 1.0
    weight: float = 1.0
    imputed: bool = False  # `expand` gives values of the genotyped, for S to spread


@dataclass(frozen=True)
class Form:
    parts: tuple[Part, ...]
    imputation: Imputation | None = None
    genomic_effects: Callable[[list[Floats]], GenomicEffects] | None = None  # from the solution, split into parts

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def split(self, block: Floats) -> list[Floats]:
        return np.split(block, np.cumsum([part.size for part in self.parts])[:-1])

    def expand(self, block: Floats) -> Floats:
        """M B"""
        values: dict[bool, list[Floats]] = {False: [], True: []}
        for part, piece in zip(self.parts, self.split(block), strict=True):
            values[part.imputed].append(part.weight * part.expand(piece))
        if self.imputation and values[True]:
            values[False].append(self.imputation.spread(sum(values[True][1:], values[True][0])))
        return sum(values[False][1:], values[False][0])

    def reduce(self, block: Floats) -> Floats:
        """M' B"""
        collected = self.imputation.collect(block) if self.imputation else block
        return np.concatenate([part.weight * part.reduce(collected if part.imputed else block) for part in self.parts])

    def precision(self, block: Floats) -> Floats:
        """inv(G~) B"""
        return np.concatenate(
            [part.precision(piece) for part, piece in zip(self.parts, self.split(block), strict=True)]
        )

    def precision_diagonal(self) -> Floats:
        return np.concatenate([np.broadcast_to(part.precision_diagonal(), part.size) for part in self.parts])


def check_form(structure: Structure, name: FormName) -> None:
    """Raise `NoSuchModel` for what shows without building the form."""
    if not isinstance(structure, SingleStep):
        return
    blend, (genotyped, markers) = structure.blend, structure.genotypes.shape
    if name in DENSE_FORMS:
        if not blend.polygenic and not blend.identity:
            centred = abs(structure.among_genotyped(np.ones((genotyped, 1)))).max() < 1e-9
            if centred or genotyped > markers + bool(blend.constant):
                raise NoSuchModel(_SINGULAR.format(name))
    elif blend.constant < 0:
        raise NoSuchModel(
            f"Tuning adds the negative constant {blend.constant:.4g} to G, which form {name} cannot hold."
        )
    elif name in _EXPANDED_FORMS and blend.polygenic > 1 + 1e-12:
        raise NoSuchModel(f"Tuning raises the polygenic share to {blend.polygenic:.4g}, which form {name} cannot hold.")


def form_size(structure: Structure, name: FormName) -> int:
    """The number of unknowns per factor, for any form, whether or not it can be built."""
    if not isinstance(structure, SingleStep) or name in DENSE_FORMS:
        return structure.size
    imputation, blend, (genotyped, markers) = structure.imputation, structure.blend, structure.genotypes.shape
    polygenic = {"2": genotyped, "6": imputation.core.size}.get(name, structure.size)
    return len(imputation.others) + polygenic + markers + bool(blend.constant) + genotyped * bool(blend.identity)


def build_form(structure: Structure, name: FormName) -> Form:
    """Without genotypes there are only two forms: with the inverse, and with the root of A."""
    check_form(structure, name)
    if isinstance(structure, SingleStep):
        return _dense_form(structure, name) if name in DENSE_FORMS else _marker_form(structure, name)
    if isinstance(structure, Relationship) and name in _ORTHOGONAL_FORMS:
        return Form((_rooted(structure),))
    return Form((_plain(structure.approximation),))


def _marker_form(structure: SingleStep, name: FormName) -> Form:
    imputation, blend, genotypes = structure.imputation, structure.blend, structure.genotypes
    pedigree, (genotyped, markers) = imputation.pedigree, genotypes.shape
    expanded = name in _EXPANDED_FORMS
    unexplained = _unexplained(imputation)
    if name in _ORTHOGONAL_FORMS:
        unexplained = Part(imputation.root_width, imputation.unexplained_root, imputation.unexplained_root_transposed)
    polygenic = {
        "2": Part(genotyped, _same, _same, imputation.a22_inverse, partial(_a22_inverse_diagonal, imputation)),
        "3": _plain(pedigree),
        "4": _selected(_rooted(pedigree), imputation.genotyped),
        "5": _rooted(pedigree),
        "6": _selected(_rooted(imputation.core), imputation.in_core),
    }[name]
    parts = [
        replace(unexplained, weight=np.sqrt(max(0.0, 1 - blend.polygenic)) if expanded else 1.0),
        replace(polygenic, weight=np.sqrt(blend.polygenic), imputed=not expanded),
        Part(markers, genotypes.matmul, genotypes.rmatmul, weight=np.sqrt(blend.markers), imputed=True),
    ]
    ones = np.ones((genotyped, int(blend.constant > 0)))
    parts.append(Part(ones.shape[1], ones.dot, ones.T.dot, weight=np.sqrt(blend.constant), imputed=True))
    if blend.identity:
        parts.append(Part(genotyped, weight=np.sqrt(blend.identity), imputed=True))

    def effects(pieces: list[Floats]) -> GenomicEffects:
        return GenomicEffects(parts[2].weight * pieces[2], parts[3].weight * pieces[3].sum(axis=0, keepdims=True))

    return Form(tuple(parts), imputation, effects)


def _dense_form(structure: SingleStep, name: FormName) -> Form:
    imputation, inverse = structure.imputation, _inverted(structure.dense(), name)
    pedigree, genotyped = imputation.pedigree, imputation.genotyped

    def solve(block: Floats) -> Floats:
        if block.shape[1] == 1:
            return blas.dsymv(1.0, inverse, block[:, 0], lower=True)[:, None]
        return blas.dsymm(1.0, inverse, block, lower=True)

    if name == "1":
        parts = (_unexplained(imputation), Part(len(inverse), _same, _same, solve, inverse.diagonal, imputed=True))
        return Form(parts, imputation, lambda pieces: structure.effects(solve(pieces[1])))

    def precision(block: Floats) -> Floats:
        result = pedigree.precision(block)
        result[genotyped] += solve(block[genotyped]) - imputation.a22_inverse(block[genotyped])
        return result

    def diagonal() -> Floats:
        result = pedigree.inverse.diagonal()
        result[genotyped] += inverse.diagonal() - _a22_inverse_diagonal(imputation)
        return result

    whole = Part(pedigree.size, _same, _same, precision, diagonal)
    return Form((whole,), None, lambda pieces: structure.effects(solve(pieces[0][genotyped])))


@step("Inverting G")
def _inverted(lower: Floats, name: FormName) -> Floats:
    norm = len(lower) * lower.diagonal().max()  # bounds the 1-norm
    factor, failed = lapack.dpotrf(lower, lower=True, overwrite_a=True)
    if failed or lapack.dpocon(factor, norm, uplo="L")[0] < 1e-14:
        raise NoSuchModel(_SINGULAR.format(name))
    return lapack.dpotri(factor, lower=True, overwrite_c=True)[0]


def _plain(structure: SparseStructure) -> Part:
    return Part(structure.size, _same, _same, structure.precision, lambda: structure.inverse.diagonal())


def _rooted(pedigree: Relationship) -> Part:
    return Part(pedigree.size, pedigree.root, pedigree.root_transposed)


def _selected(part: Part, rows: Ints) -> Part:
    """These rows of a square part."""
    return Part(
        part.size, lambda block: part.expand(block)[rows], lambda block: part.reduce(embed(block, rows, part.size))
    )


def _unexplained(imputation: Imputation) -> Part:
    pedigree, others = imputation.pedigree, imputation.others
    return Part(
        len(others),
        lambda block: embed(block, others, pedigree.size),
        lambda block: block[others],
        lambda block: pedigree.precision(embed(block, others, pedigree.size))[others],
        lambda: pedigree.inverse.diagonal()[others],
    )


def _a22_inverse_diagonal(imputation: Imputation) -> Floats:
    """inv(A22) = S' inv(A) S, in which the core alone counts. It is at most the diagonal of inv(A)."""
    core, members = imputation.core, np.union1d(imputation.ancestors, imputation.genotyped)

    def transposed(block: Floats) -> Floats:
        return imputation.collect(embed(core.deviations.transposed_times(block), members, imputation.pedigree.size))

    return np.minimum(squared_norms(transposed, core.size), core.inverse.diagonal()[imputation.in_core])
