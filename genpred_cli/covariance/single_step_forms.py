"""The seven forms of Taskinen et al. (2017). Each is a pair with  H = M G~ M',  in these parts:

form       unexplained by the genotyped     polygenic             markers
original   all in one part, with inv(H)
1          A^11                             both in one part, with inv(G)
2          A^11                             S, with inv(A22)      S Z
3          sqrt(1 - w), with A^11           all, with inv(A)      S Z
4          M11                              S, root of A          S Z
5          sqrt(1 - w) M11                  root of A             S Z
6          M11                              S, root of the core   S Z
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import blas

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.form import DENSE_FORMS, ORTHOGONAL_FORMS, Form, FormName, GenomicEffects, Part
from genpred_cli.covariance.genomic import Genomic
from genpred_cli.covariance.pedigree import Pedigree
from genpred_cli.covariance.structure import NoSuchModel
from genpred_cli.linalg.blocks import embed, squared_norms
from genpred_cli.linalg.dense import invert
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.progress import step

_EXPANDED_FORMS = ("3", "5")
_SINGULAR = "G is singular, as it usually is without a polygenic share, and form '{}' needs its inverse."


def check_form(genomic: Genomic, name: FormName) -> None:
    blend = genomic.blend
    genotyped, markers = genomic.genotypes.shape
    if name in DENSE_FORMS:
        if not blend.polygenic and not blend.identity:
            centred = abs(genomic.covariance(np.ones((genotyped, 1)))).max() < 1e-9
            if centred or genotyped > markers + bool(blend.constant):
                raise NoSuchModel(_SINGULAR.format(name))
    elif blend.constant < 0:
        raise NoSuchModel(
            f"Tuning adds the negative constant {blend.constant:.4g} to G, which form {name} cannot hold."
        )
    elif name in _EXPANDED_FORMS and blend.polygenic > 1 + 1e-12:
        raise NoSuchModel(f"Tuning raises the polygenic share to {blend.polygenic:.4g}, which form {name} cannot hold.")


def form_size(genomic: Genomic, name: FormName) -> int:
    imputation, blend = genomic.imputation, genomic.blend
    if name in DENSE_FORMS:
        return imputation.pedigree.size
    genotyped, markers = genomic.genotypes.shape
    polygenic = {"2": genotyped, "6": imputation.core.size}.get(name, imputation.pedigree.size)
    return len(imputation.others) + polygenic + markers + bool(blend.constant) + genotyped * bool(blend.identity)


def marker_form(genomic: Genomic, name: FormName) -> Form:
    """Forms 2 to 6. A negative constant is left out."""
    imputation, blend, genotypes = genomic.imputation, genomic.blend, genomic.genotypes
    pedigree = Pedigree(imputation.pedigree)
    genotyped, markers = genotypes.shape
    expanded = name in _EXPANDED_FORMS
    unexplained = _unexplained(imputation)
    if name in ORTHOGONAL_FORMS:
        unexplained = Part(imputation.root_width, imputation.unexplained_root, imputation.unexplained_root_transposed)
    a22_diagonal = partial(_a22_inverse_diagonal, imputation)
    polygenic = {
        "2": Part(genotyped, precision=imputation.a22_inverse, precision_diagonal=a22_diagonal),
        "3": pedigree.part_by_inverse,
        "4": _selected(pedigree.part_by_root, imputation.genotyped),
        "5": pedigree.part_by_root,
        "6": _selected(Pedigree(imputation.core).part_by_root, imputation.in_core),
    }[name]
    parts = [
        replace(unexplained, weight=np.sqrt(max(0.0, 1 - blend.polygenic)) if expanded else 1.0),
        replace(polygenic, weight=np.sqrt(blend.polygenic), imputed=not expanded),
        Part(markers, genotypes.matmul, genotypes.rmatmul, weight=np.sqrt(blend.markers), imputed=True),
    ]
    ones = np.ones((genotyped, int(blend.constant > 0)))
    parts.append(Part(ones.shape[1], ones.dot, ones.T.dot, weight=np.sqrt(max(blend.constant, 0)), imputed=True))
    if blend.identity:
        parts.append(Part(genotyped, weight=np.sqrt(blend.identity), imputed=True))

    def effects(pieces: list[Floats]) -> GenomicEffects:
        return GenomicEffects(parts[2].weight * pieces[2], parts[3].weight * pieces[3].sum(axis=0, keepdims=True))

    return Form(tuple(parts), imputation, effects)


@step("Inverting G")
def dense_form(genomic: Genomic, name: FormName) -> Form:
    """The original form, and form 1."""
    imputation = genomic.imputation
    pedigree, genotyped = imputation.pedigree, imputation.genotyped
    try:
        inverse, _ = invert(genomic.dense(), least_condition=1e-14)
    except np.linalg.LinAlgError:
        raise NoSuchModel(_SINGULAR.format(name)) from None

    def solve(block: Floats) -> Floats:
        if block.shape[1] == 1:
            return blas.dsymv(1.0, inverse, block[:, 0], lower=True)[:, None]
        return blas.dsymm(1.0, inverse, block, lower=True)

    if name == "1":
        of_genotyped = Part(len(inverse), precision=solve, precision_diagonal=inverse.diagonal, imputed=True)
        parts = (_unexplained(imputation), of_genotyped)
        return Form(parts, imputation, lambda pieces: genomic.effects(solve(pieces[1])))

    def precision(block: Floats) -> Floats:
        result = pedigree.precision(block)
        result[genotyped] += solve(block[genotyped]) - imputation.a22_inverse(block[genotyped])
        return result

    def diagonal() -> Floats:
        result = pedigree.inverse.diagonal()
        result[genotyped] += inverse.diagonal() - _a22_inverse_diagonal(imputation)
        return result

    whole = Part(pedigree.size, precision=precision, precision_diagonal=diagonal)
    return Form((whole,), None, lambda pieces: genomic.effects(solve(pieces[0][genotyped])))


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
