"""A small, awkward data set, written as files and solved by the dense twin under any mix of the model's features."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import polars as pl
import yaml

from tests.twins import single_step as twin

ANIMALS, ROWS, MARKERS, GROUPS = 36, 90, 50, 3


def random_pedigree(rng, size, unknown=0.2):
    """Anyone may be sire and dam, also of one progeny."""
    parents = (rng.random((2, size)) * np.arange(size)).astype(np.int32)
    return np.where((rng.random((2, size)) < unknown) | (np.arange(size) < max(1, size // 8)), -1, parents)


def random_covariance(rng, size):
    root = rng.normal(size=(size, size + 3))
    return root @ root.T / (size + 3)


@dataclass(frozen=True)
class Herd:
    seed: int = 0
    traits: int = 1
    genotyped: int = 14
    pedigree: bool = True
    polygenic: float = 0.2
    half: bool = False
    marker_weights: bool = False
    tuning: str = "auto"
    weights: bool = False
    random: bool = False
    maternal: bool = False
    regression: bool = False
    groups: bool = False
    j_factor: bool = False

    def write(self, directory):
        """Returns the twin's results, and the data as `table`."""
        rng = np.random.default_rng(self.seed)
        names = np.array([f"a{i:02}" for i in range(ANIMALS)])
        sire, dam = random_pedigree(rng, ANIMALS) if self.pedigree else np.full((2, ANIMALS), -1)
        groups = np.where([sire < 0, dam < 0], rng.permuted(np.arange(2 * ANIMALS).reshape(2, -1) % GROUPS), -1)
        groups[0, :GROUPS] = range(GROUPS)
        animal = rng.integers(4, ANIMALS, ROWS) if self.pedigree else np.arange(ROWS) % ANIMALS
        table = self._records(rng, names[animal])
        table.write_csv(directory / "records.csv")
        params = {"data": "records.csv", "model": self._model(), "output": {"report": False}, "engine": "sssnp"}
        if self.pedigree:
            unknown = (-1 - groups).astype(str) if self.groups else "0"
            parents = np.where([sire < 0, dam < 0], unknown, names[[sire, dam]])
            rows = pl.DataFrame({"id": names, "sire": parents[0], "dam": parents[1]})
            rows[rng.permutation(ANIMALS)].write_csv(directory / "pedigree.csv")
            params["pedigree"] = {"file": "pedigree.csv", **({"groups": "negative"} if self.groups else {})}
        a = twin.tabular(sire, dam)
        bases = twin.group_shares(sire, dam, *groups, GROUPS) if self.groups else np.zeros((ANIMALS, 0))
        h, to_markers = a, None
        if self.genotyped:
            genotyped = rng.permutation(ANIMALS)[: self.genotyped]
            params["genotypes"], h, to_markers = self._genomics(rng, directory, names, genotyped, a)
            if self.j_factor:
                bases = np.column_stack([bases, -twin.imputation(a, genotyped).sum(axis=1)])
        params["variances"], expected = self._solve(rng, table, animal, dam[animal], h, bases)
        (directory / "params.yml").write_text(yaml.safe_dump(params))
        markers = None if to_markers is None else to_markers @ expected.pop("weighted")
        return SimpleNamespace(**expected, markers=markers, inbreeding=np.diag(a) - 1, table=table)

    @property
    def names(self):
        return [f"y{k}" for k in range(self.traits)]

    def columns(self):
        """The genetic coefficients as the tables name them."""
        terms = [".legendre0", ".legendre1"] if self.regression else [""]
        return [name + term for term in terms + [".maternal"] * self.maternal for name in self.names]

    def _records(self, rng, ids):
        columns = {"id": ids, "herd": rng.integers(3, size=ROWS), "year": rng.integers(2, size=ROWS)}
        columns |= {"parity": rng.integers(2, size=ROWS), "litter": rng.integers(9, size=ROWS)}
        columns |= {"age": rng.normal(30, 4, ROWS), "day": rng.uniform(5, 305, ROWS)}
        columns["region"] = columns["herd"] // 2
        for k, name in enumerate(self.names):
            missing = (k > 0) & ((rng.random(ROWS) < 0.3) | (columns["herd"] == 0))
            columns |= {name: np.where(missing, np.nan, rng.normal(10, 2, ROWS)), f"w{k}": rng.uniform(0.3, 3, ROWS)}
        return pl.DataFrame(columns)

    def _model(self):
        nested = {"covariate": "age", "within": "parity", "traits": ["y0"]}
        model = {"traits": self.names, "fixed": [{"class": ["herd", "year"]}, "region", nested]}
        curve = {"covariate": "day", "legendre": 1, "range": [5, 305]}
        permanent = {"name": "permanent", **({**curve, "within": "id"} if self.regression else {"class": "id"})}
        optional = {
            "polygenic": (self.genotyped, self.polygenic),
            "weight": (self.weights, [f"w{k}" for k in range(self.traits)]),
            "random": (self.random, [permanent, {"class": "litter", "traits": ["y0"]}]),
            "maternal": (self.maternal, True),
            "regression": (self.regression, curve),
            "j_factor": (self.j_factor, True),
        }
        return model | {key: value for key, (wanted, value) in optional.items() if wanted}

    def _genomics(self, rng, directory, names, genotyped, a):
        dosages = rng.binomial(2, rng.uniform(0.2, 0.8, MARKERS), (len(genotyped), MARKERS)).astype(float)
        dosages[:2] = rng.permuted(np.arange(3.0)[:, None] + np.zeros(MARKERS), axis=0)[:2]  # every marker varies
        dosages[2:][rng.random(dosages[2:].shape) < 0.04] = np.nan
        calls = pl.DataFrame(dosages, [f"m{j}" for j in range(MARKERS)]).fill_nan(None).cast(pl.Int8)
        calls.insert_column(0, pl.Series("id", names[genotyped])).write_csv(directory / "snps.csv", null_value="NA")
        section = {"file": "snps.csv", "tuning": self.tuning, "frequencies": "half" if self.half else "observed"}
        weights = rng.uniform(0.1, 4, MARKERS) if self.marker_weights else np.ones(MARKERS)
        if self.marker_weights:
            (directory / "weights.txt").write_text("".join(f"{weight}\n" for weight in weights))
            section["weights"] = "weights.txt"
        z, shares = twin.scores(dosages, 0.5 if self.half else None, weights)
        a22, w = a[np.ix_(genotyped, genotyped)], self.polygenic
        g, slope = z * shares @ z.T, 1.0
        if self.tuning == "before_blending":
            constant, slope = twin.tuning(g, a22)
            g = constant + slope * g
        if self.tuning == "auto" and self.pedigree and not self.half and not self.j_factor:
            z, constant, slope = twin.on_base(z * np.sqrt(shares), a22)
            g, z = constant + slope * z @ z.T, z / np.sqrt(shares)
        g = (1 - w) * g + w * a22
        if self.tuning == "after_blending":
            constant, slope = twin.tuning(g, a22)
            g = constant + slope * g
        return (
            section,
            twin.combined(a, genotyped, g),
            (1 - w) * slope * (z * shares).T @ twin.imputation(a, genotyped).T,
        )

    def _solve(self, rng, table, animal, dam, h, bases):
        t, column = self.traits, lambda name: table[name].to_numpy()
        first_only = np.eye(t)[:, :1]
        shared = twin.dummies(2 * column("herd") + column("year"))
        x = np.hstack(
            [np.kron(shared, np.eye(t)), np.kron(twin.dummies(column("parity")) * column("age")[:, None], first_only)]
        )
        curve = twin.legendre(column("day")[:, None], 1, 5, 305) if self.regression else [1.0]
        direct = [np.eye(ANIMALS)[animal] * np.reshape(c, (-1, 1)) for c in curve]
        z = twin.by_observation(direct + [np.eye(ANIMALS + 1)[dam, :-1]] * self.maternal, t)
        size = len(self.columns())
        variances = {"genetic": random_covariance(rng, size), "residual": random_covariance(rng, t)}
        effects = [(z, np.kron(h, variances["genetic"]))]
        if self.random:
            variances |= {"permanent": random_covariance(rng, len(direct) * t), "litter": random_covariance(rng, 1)}
            litters = twin.dummies(column("litter"))
            effects.append((twin.by_observation(direct, t), np.kron(np.eye(ANIMALS), variances["permanent"])))
            effects.append((np.kron(litters, first_only), np.kron(np.eye(litters.shape[1]), variances["litter"])))
        weights = table[[f"w{k}" for k in range(t)]].to_numpy() if self.weights else np.ones((ROWS, t))
        r = twin.residual_covariance(variances["residual"], weights)
        y = table[self.names].to_numpy().ravel()
        fixed, g, duals = twin.blup(y, x, z @ np.kron(bases, np.eye(size)), effects, r)
        g = g.reshape(-1, size)
        expected = {
            "fixed": np.where(np.isnan(y), np.nan, fixed).reshape(ROWS, t),
            "bases": g,
            "genetic": (effects[0][1] @ duals[0]).reshape(ANIMALS, size) + bases @ g,
            "weighted": duals[0].reshape(ANIMALS, size) @ variances["genetic"],
            "litter": effects[2][1] @ duals[2] if self.random else None,
        }
        return {name: matrix.tolist() for name, matrix in variances.items()}, expected
