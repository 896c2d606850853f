"""A marker panel that is too sparse for its population.

Loci vary around the pedigree's relationships, and G - A22 is the mean of that over the markers. With s_j marker j's
share of the variance, sum(s_j^2) of its mean square is the luck of which loci are on the panel. That part tells
nothing of QTL off the panel, so it is the share of their variance to leave to the pedigree.
"""

import numpy as np

from genpred_cli.covariance.genomic import Genomic
from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.findings import Findings

# In the calibration benchmark, reliabilities are 0.07 too high where the panel misses 0.67, and right at 0.26.
_TOO_MUCH = 0.5  # beyond `model.polygenic`
_DENSE = 10_000  # markers. These miss half only among the unrelated, and the test would cost a pass for nothing.
_FEWEST = 50  # genotyped
_MOST = 0.9  # to advise: at 1 the markers would count for nothing
_PROBES = 4


def warn_of_sparse_panel(genomic: Genomic, genotyped: Genotyped, findings: Findings) -> None:
    count, markers = genomic.genotypes.shape
    polygenic = genomic.blend.polygenic
    if markers >= _DENSE or count < _FEWEST or polygenic >= 1 - _TOO_MUCH:
        return
    shares = genomic.genotypes.coding.scale**2 * genotyped.variances
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
    signs -= signs.mean(axis=0)
    scale = genomic.blend.markers / (1 - polygenic)
    differences = scale * genomic.genotypes.gram(signs) - genomic.imputation.a22(signs)
    mean_square = differences.var(axis=0).mean() / count
    missed = min(scale**2 * (shares @ shares) / mean_square, 1)
    if missed > polygenic + _TOO_MUCH:
        findings.warn(
            f"The {markers:,} markers are too few for this population: they miss about {missed:.0%} of what genes off "
            f"the panel add to the pedigree, and 'model.polygenic' allows for {polygenic:.0%}. Reliabilities then come "
            f"out too high, and the heritability too low. Unless the markers are the causal ones, set "
            f"'polygenic: {min(missed, _MOST):.1f}'."
        )
