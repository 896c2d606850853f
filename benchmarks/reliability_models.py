"""Herds with overlapping generations, and the models on them by which approximate reliabilities are judged.

Reliabilities do not depend on the values of the records, so those are noise.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from genpred_cli.arrays import Ints

_YEARS = 8
_CHROMOSOMES = 10


@dataclass(frozen=True)
class Herds:
    """Dams stay in their herd. Even ids are female, and the first year's animals have no parents and no records."""

    model: dict[str, Any]
    variances: dict[str, Any]
    births: int = 800  # a year
    herds: int = 40
    sires: int = 20  # a year
    litter: int = 1  # progeny of a mating
    parities: int = 1  # years in which a dam may be mated
    natural_service: bool = False  # each sire serves in few herds
    fostered: float = 0.0  # the share that another dam of the herd rears
    repeats: int = 1  # the most records of an animal
    genotyped: float = 0.0  # the share of the last three years
    markers: int = 1500
    seed: int = 1

    def write(self, directory: Path) -> Path:
        rng = np.random.default_rng(self.seed)
        directory.mkdir(parents=True, exist_ok=True)
        animals = self._animals(rng)
        animals.select("id", "sire", "dam").write_csv(directory / "pedigree.csv")
        self._records(rng, animals).write_csv(directory / "records.csv")
        model = {"traits": ["y"], "fixed": [{"class": ["herd", "year"]}], **self.model}
        job = {"data": "records.csv", "pedigree": "pedigree.csv", "model": model, "variances": self.variances}
        if self.genotyped:
            self._genotypes(rng, animals).write_csv(directory / "snps.csv")
            job["genotypes"] = {"file": "snps.csv", "tuning": "after_blending"}
        (directory / "params.yml").write_text(yaml.safe_dump(job))
        return directory / "params.yml"

    def _animals(self, rng: np.random.Generator) -> pl.DataFrame:
        ids = np.arange(1, _YEARS * self.births + 1)
        year = (ids - 1) // self.births
        herd = rng.integers(self.herds, size=len(ids))
        sire, dam, nurse = np.zeros((3, len(ids)), int)
        matings = self.births // self.litter
        for now in range(1, _YEARS):
            males = rng.choice(ids[(ids % 2 == 1) & (year < now) & (year >= now - 2)], self.sires, replace=False)
            females = ids[(ids % 2 == 0) & (year < now) & (year >= now - self.parities)]
            if self.parities > 1:  # the same females are kept from year to year
                females = females[females // 2 % (self.parities * self.litter // 2) == 0]
            mothers = np.resize(rng.permutation(females), matings)
            choice = herd[mothers - 1] + now if self.natural_service else rng.integers(self.sires, size=matings)
            sire[year == now] = np.repeat(males[choice % self.sires], self.litter)
            dam[year == now] = np.repeat(mothers, self.litter)
            herd[year == now] = herd[dam[year == now] - 1]
        order = np.lexsort((rng.random(len(ids)), herd, year))
        nurse[order] = np.where(rng.random(len(ids)) < self.fostered, np.roll(dam[order], 1), dam[order])
        return pl.DataFrame({"id": ids, "sire": sire, "dam": dam, "nurse": nurse, "herd": herd, "year": year})

    def _records(self, rng: np.random.Generator, animals: pl.DataFrame) -> pl.DataFrame:
        recorded = animals.filter(pl.col("nurse") > 0)
        counts = rng.integers((self.repeats + 2) // 3, self.repeats + 1, len(recorded))
        rows = recorded[np.repeat(np.arange(len(recorded)), counts)].with_columns(
            test=pl.int_range(pl.len()).over("id")
        )
        values = rng.normal(size=(3, len(rows)))
        return rows.with_columns(
            day=5 + 300 * (pl.col("test") + pl.Series(rng.random(len(rows)))) / self.repeats,
            litter=pl.col("dam") * _YEARS + pl.col("year"),
            y=values[0],
            y2=pl.when(pl.col("herd") % 2 == 0).then(pl.Series(values[1])),
            y3=pl.when(pl.col("id") % 2 == 0).then(pl.Series(values[2])),
        )

    def _genotypes(self, rng: np.random.Generator, animals: pl.DataFrame) -> pl.DataFrame:
        """Genes are dropped through the pedigree, on chromosomes of one Morgan."""
        parents: Ints = animals.select("sire", "dam").to_numpy() - 1
        genes = rng.random((len(animals), 2, self.markers), np.float32) < rng.uniform(0.1, 0.9, self.markers)
        rates = np.where(np.arange(self.markers) % (self.markers // _CHROMOSOMES), _CHROMOSOMES / self.markers, 0.5)
        for start in range(self.births, len(animals), self.births):
            born = slice(start, start + self.births)
            strands = np.logical_xor.accumulate(rng.random((self.births, 2, self.markers)) < rates, axis=2)
            genes[born] = np.where(strands, genes[parents[born], 0], genes[parents[born], 1])
        chosen = (animals["year"].to_numpy() >= _YEARS - 3) & (rng.random(len(animals)) < self.genotyped)
        dosages = pl.DataFrame(genes[chosen].sum(axis=1, dtype=np.int8), orient="row")
        return dosages.insert_column(0, animals["id"].filter(chosen))


def _maternal(covariance: float, permanent: bool = True, **design: Any) -> Herds:
    variances = {"genetic": [[0.3, covariance], [covariance, 0.15]], "residual": 0.55}
    if not permanent:
        return Herds({"maternal": True}, variances, **design)
    return Herds({"maternal": True, "random": ["dam"]}, variances | {"dam": 0.1}, **design)


def _correlated(variances: list[float], correlation: float) -> list[list[float]]:
    matrix = np.sqrt(np.outer(variances, variances)) * np.where(np.eye(len(variances)), 1, correlation)
    return matrix.round(6).tolist()


def _curves(degree: int) -> Herds:
    curve = {"covariate": "day", "legendre": degree, "range": [5, 305]}
    model = {
        "fixed": [{"class": ["herd", "year", "test"]}],
        "regression": curve,
        "random": [{"name": "permanent", "within": "id", **curve}],
    }
    genetic = _correlated([0.5, 0.12, 0.05][: degree + 1], 0.3)
    permanent = _correlated([0.6, 0.2, 0.1][: degree + 1], -0.1)
    return Herds(model, {"genetic": genetic, "permanent": permanent, "residual": 0.4}, repeats=9, parities=4)


_LITTERS = _maternal(-0.08, litter=8, parities=3, herds=10)
_WITHOUT_GENOTYPES = {
    "animal": Herds({}, {"genetic": 0.3, "residual": 0.7}, parities=4),
    "animal-few-sires": Herds({}, {"genetic": 0.3, "residual": 0.7}, sires=4),
    "animal-natural-service": Herds({}, {"genetic": 0.3, "residual": 0.7}, parities=4, natural_service=True),
    "maternal": _maternal(-0.08),
    "maternal-positive": _maternal(0.1, permanent=False),
    "maternal-old-dams": _maternal(-0.15, permanent=False, parities=6),
    "maternal-old-dams-positive": _maternal(0.1, parities=6),
    "maternal-small-herds": _maternal(-0.08, parities=4, herds=200),
    "maternal-natural-service": _maternal(-0.08, parities=4, natural_service=True),
    "maternal-litters": replace(
        _LITTERS, model={"maternal": True, "random": ["dam", "litter"]}, variances=_LITTERS.variances | {"litter": 0.1}
    ),
    "maternal-fostered": Herds(
        {"maternal": "nurse", "random": [{"name": "dam", "class": "nurse"}]},
        _LITTERS.variances,
        parities=4,
        fostered=0.3,
    ),
    "maternal-two-traits": Herds(
        {"traits": ["y", "y2"], "maternal": True, "random": ["dam"]},
        {
            "genetic": np.kron([[0.3, -0.06], [-0.06, 0.15]], _correlated([1, 1], 0.6)).tolist(),
            "dam": _correlated([0.1, 0.1], 0.5),
            "residual": _correlated([0.55, 0.55], 0.3),
        },
        parities=4,
    ),
    "three-traits": Herds(
        {"traits": ["y", "y2", "y3"]},
        {"genetic": _correlated([0.4, 0.25, 0.1], 0.5), "residual": _correlated([0.6, 0.75, 0.9], 0.1)},
        parities=4,
    ),
    "regression": _curves(2),
}
MODELS = _WITHOUT_GENOTYPES | {
    f"{name}-genotyped": replace(herds, genotyped=0.6) for name, herds in _WITHOUT_GENOTYPES.items()
}
