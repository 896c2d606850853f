"""The link between the pedigree and the genomic model: the weights that it gets, and the diagonal of H."""

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.genomic import Genomic
from genpred_cli.linalg.stacks import diagonals, inverted
from genpred_cli.progress import Progress
from genpred_cli.sssnp.reliability.genomic import GenomicModel
from genpred_cli.sssnp.reliability.propagation import Propagation

# The variance of a parent without genotype, given the genotyped but for its progeny: a known sire explains a quarter.
_UNIMPUTED = 0.75
# Such a parent's records measure a progeny only against its other parent, and the parent's own sire has had his part.
# Each leaves three quarters of a variance. The benchmark `animal-genotyped` has the bias -0.05 at 0, and +0.03 at 1.
_FROM_PARENTS = 0.75**2
_MOST_IMPUTED = 5 * 10**7  # individuals times genotyped, up to which the diagonal of H is exact
_SLICE = 64  # columns at a time, which changes only the speed


def add_markers(propagation: Propagation, genomic: Genomic, seed: int, progress: Progress) -> Floats:
    """Gives `propagation` the genomic PEV of the genotyped, by a model for each factor. Returns the diagonal of H."""
    genotyped = genomic.imputation.genotyped
    propagation.cut_off(genotyped)
    propagation.run(1)
    # Information is the gain in precision:  1 / PEV - 1 / (the PEV without it).
    pev = diagonals(propagation.genetic_pev[genotyped])
    from_below = np.maximum(1 / pev - 1 / propagation.genomic_pev[genotyped, : pev.shape[1]], 0)
    from_parents = _from_parents(propagation, genotyped)[:, : pev.shape[1]]
    model = GenomicModel(genomic, seed)
    progress.note(f"The genomic model for reliabilities has {model.features.shape[1]:,} dimensions.")
    from_others = np.column_stack([1 / model.pev_without_weight(weights) for weights in (from_below + from_parents).T])
    propagation.set_genomic_pev(genotyped, 1 / (from_others + from_parents))
    if not model.sketched and genomic.imputation.pedigree.size * len(genotyped) <= _MOST_IMPUTED:
        return _exact_diagonal(genomic, model.features)
    return _approximate_diagonal(genomic, model.diagonal, propagation)


def _from_parents(propagation: Propagation, genotyped: Ints) -> Floats:
    """The information on each of the genotyped from its parents without genotype, which its sibs share."""
    pedigree = propagation.pedigree
    parents = np.array([pedigree.sire, pedigree.dam])[:, genotyped]
    share = np.array(pedigree.shares)[:, None] * ((parents >= 0) & ~propagation.is_genotyped[parents])
    sibs = np.bincount(parents[share > 0], minlength=pedigree.size)[parents]
    # A progeny is  share x parent + noise.  The parent regresses on each with this slope, and keeps this variance.
    noise = pedigree.mendelian[genotyped] + _UNIMPUTED * share[::-1] ** 2
    slope = share * _UNIMPUTED / (sibs * share**2 * _UNIMPUTED + noise)
    variance = noise * _UNIMPUTED / (sibs * share**2 * _UNIMPUTED + noise)
    # The parent's information on each of its effects, with the others unknown:  1 / diag(inv(I + W)) - 1.
    joint = propagation.with_progeny(propagation.information.given_parents, parents.ravel())
    information = 1 / diagonals(inverted(np.eye(joint.shape[1]) + joint)).reshape(*parents.shape, -1) - 1
    on_progeny = (sibs * slope**2)[:, :, None] * information / (1 + variance[:, :, None] * information)
    return _FROM_PARENTS * on_progeny.sum(axis=0)


def _exact_diagonal(genomic: Genomic, root: Floats) -> Floats:
    """Of  H = A + S (G - A22) S',  from a root of G."""
    imputation = genomic.imputation
    diagonal = imputation.pedigree.diagonal.copy()
    for start in range(0, len(root), _SLICE):
        units = np.eye(len(root), min(_SLICE, len(root) - start), -start)
        differences = root @ root[start : start + _SLICE].T - imputation.a22(units)
        diagonal += np.einsum("ij,ij->i", imputation.spread(differences), imputation.spread(units))
    return diagonal


def _approximate_diagonal(genomic: Genomic, of_g: Floats, propagation: Propagation) -> Floats:
    """The same with  G - A22 = a 1' + 1 a' + a diagonal matrix,  which has the right row means and diagonal."""
    imputation = genomic.imputation
    of_a = imputation.pedigree.diagonal
    ones = np.ones((len(of_g), 1))
    means = (genomic.covariance(ones) - imputation.a22(ones)) / len(ones)
    a = means - means.mean() / 2
    independent = propagation.descended(imputation.genotyped, of_g - of_a[imputation.genotyped] - 2 * a[:, 0])
    return of_a + independent + 2 * (imputation.spread(a) * imputation.spread(ones))[:, 0]
