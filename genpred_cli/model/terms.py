"""The model that both engines fit:  y = fixed terms + genetic terms + other random terms + residual.

A row is one line of the records. It holds any of the traits, and their residuals may be correlated.
"""

from dataclasses import dataclass

from genpred_cli.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True)
class Records:
    traits: tuple[str, ...]
    values: Floats  # rows x traits; NaN where there is no usable record
    individual: Ints  # per row: an index into the data set's individuals
    weights: Floats | None = None  # rows x traits: the residual covariance is R_kl / sqrt(w_k w_l)
    environment: Ints | None = None  # per row: an index into `environments`
    environments: tuple[str, ...] = ()  # sorted as text


@dataclass(frozen=True)
class Term:
    """One coefficient per level and trait: row i gets `covariate[i] * coefficient[level[i]]`.

    The mean and a plain covariate have a single level. A polynomial is one term per degree.
    """

    name: str
    levels: Names  # in the order of the results; for a genetic term, the individuals
    level: Ints  # per row; -1 leaves the term out of that row
    traits: Bools  # the traits whose model has this term
    covariate: Floats | None = None  # per row, finite; None is 1
    stand_ins: int = 0  # the last levels, which stand in for unknown ones and are not reported


@dataclass(frozen=True)
class RandomEffect:
    """Terms over the same levels with one covariance matrix, in which traits run fastest within terms."""

    name: str
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Model:
    records: Records
    fixed: tuple[Term, ...]  # the mean is a term like any other, and comes first
    genetic: RandomEffect | None  # direct, maternal and regression terms; its levels are related
    random: tuple[RandomEffect, ...] = ()  # their levels are independent

    @property
    def effects(self) -> tuple[RandomEffect, ...]:
        """All random effects, the genetic one first."""
        return self.random if self.genetic is None else (self.genetic, *self.random)
