"""The update of the genetic covariances S, by tilde-hat or pseudo-expectation (equations 3 to 6).

t_k  = inv(D_k) Z_k' M_k y_k,   T_k = trace(inv(D_k) Z_k' M_k Z_k)
S_kl = (t_k'beta_l + t_l'beta_k) / (T_k + T_l)
THGS: D_k = diag(Z_k' M_k Z_k) / r_k + s^kk         PEGS: D_k = I
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.mrr.variances import Variances


@dataclass(frozen=True)
class Estimator:
    tilde_hat: bool
    products: Floats  # markers x responses: Z_k' M_k y_k
    squares: Floats  # markers x responses: diag(Z_k' M_k Z_k)
    mean_weight: Floats  # per response. `Trial` divides the weights by it, which would alter equation 6.

    def update(self, effects: Floats, variances: Variances) -> Floats:
        if self.tilde_hat:
            inverse = 1 / (self.squares / np.diag(variances.residual) + np.diag(variances.penalty))
            tilde, traces, scale = self.products * inverse, (self.squares * inverse).sum(axis=0), 1 / self.mean_weight
        else:
            tilde, traces, scale = self.products, self.squares.sum(axis=0), self.mean_weight
        quadratics, traces = scale[:, None] * (tilde.T @ effects), scale * traces
        return (quadratics + quadratics.T) / (traces[:, None] + traces)

    def weights(self, spectrum: Spectrum, variances: Variances) -> Floats:
        """The weight in the update of each eigenvector of Z'Z, by bin. Over markers, D is about constant."""
        if self.tilde_hat and spectrum.vectors is None:
            ratio = np.median(np.diag(variances.penalty) / np.diag(variances.precision))
            return spectrum.values / (spectrum.values + ratio)
        return spectrum.values
