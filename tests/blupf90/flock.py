"""A small simulated job, as files in the working directory and as the arguments of the dense twin."""

from pathlib import Path

import numpy as np

from tests.twins import blupf90 as twin

ANIMALS = 30
RESIDUAL = np.array([[2.0, 0.5], [0.5, 3.0]])
GENETIC = np.array([[1.0, 0.3], [0.3, 0.8]])
EVERYONE = ("PED_DEPTH", 0, "INBREEDING", "pedigree")
# The columns of the data
ANIMAL, DAM, HERD, SEASON, AGE, SIZE, WEIGHT, FIRST, SECOND = range(1, 10)


def write(name, rows):
    Path(name).write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return name


def text(matrix):
    return "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(matrix))


def covariances(size, seed=0):
    root = np.random.default_rng(seed).normal(size=(size, 2 * size))
    return np.round(root @ root.T / (2 * size), 4)


class Flock:
    """The levels are shuffled, so parents do not precede their progeny. In raw files, level 7 is the id `a7`."""

    def __init__(self, seed=1, inbred=True):
        self.rng = rng = np.random.default_rng(seed)
        level = np.append(0, rng.permutation(ANIMALS) + 1)
        parents = np.zeros((ANIMALS + 1, 2), int)
        for animal in range(7, ANIMALS + 1):
            newest = animal if inbred else 7
            parents[animal] = rng.choice(np.arange(1, newest, 2)), rng.choice(np.arange(2, newest, 2))
        parents[8, 0] = 0
        self.pedigree = np.column_stack([level[1:], level[parents[1:]]])
        self.relationships = twin.tabular(self.pedigree)
        self.codes = twin.codes(self.pedigree, np.diag(self.relationships) - 1)
        self.plain = 1 - (self.pedigree[:, 1:] > 0).sum(axis=1) / 4
        recorded = np.tile(np.arange(7, ANIMALS + 1), 2)
        count = len(recorded)
        self.records = np.round(rng.normal(10, 2, (count, 2)), 2)
        self.records[rng.random((count, 2)) < 0.15] = np.nan
        classes = [level[recorded], level[parents[recorded, 1]], *(rng.permutation(count) % n + 1 for n in (3, 2))]
        numbers = [*np.round(rng.normal(size=(2, count)), 2), np.round(rng.uniform(0.5, 2, count), 2)]
        self.columns = [None, *classes, *numbers, *np.nan_to_num(self.records).T]
        self.write()

    def write(self):
        rows = list(zip(*self.columns[1:], strict=True))
        write("data", rows)
        write("raw.dat", [(f"a{row[0]}", *row[1:]) for row in rows])
        write("ped", np.column_stack([self.pedigree, self.codes])[::-1])
        write("raw.ped", [[f"a{one}" if one else 0 for one in row] for row in self.pedigree[::-1]])

    def effect(self, levels, classes, covariates=None):
        """The twin's effect from a pair of columns of each kind. A column may also be given by its values."""
        ones = np.ones(len(self.records), int)

        def values(columns):
            return np.column_stack([self.columns[one] if np.isscalar(one) and one else one * ones for one in columns])

        codes = values(classes) if classes else np.column_stack([ones, ones])
        return levels, codes, values(covariates) if covariates else np.ones(codes.shape)

    def solve(self, effects, groups):
        return twin.solve(self.records, self.columns[WEIGHT], RESIDUAL, effects, groups)

    def inverse(self):
        return twin.henderson(self.pedigree, 1000 / self.codes, ANIMALS)

    def genotype(self, markers=60):
        """Drops genes down the pedigree. Returns the levels of the genotyped and their calls."""
        genes = self.rng.integers(2, size=(ANIMALS + 1, 2, markers))
        for animal, *parents in self.pedigree:
            for side, parent in enumerate(parents):
                if parent:
                    genes[animal, side] = np.choose(self.rng.integers(2, size=markers), genes[parent])
        levels = self.rng.permutation(self.pedigree[::2, 0])
        return levels, genes[levels].sum(axis=1)


def write_genotypes(levels, calls):
    write("snp", [(f"a{level}", "".join(map(str, row))) for level, row in zip(levels, calls, strict=True)])
    write("snp_XrefID", [(level, f"a{level}") for level in levels])


def blupf90(effects, groups=(), options=()):
    """A group is its effects, type, file and variances."""
    lines = ["DATAFILE", "data", "NUMBER_OF_TRAITS", 2, "NUMBER_OF_EFFECTS", len(effects), "OBSERVATION(S)"]
    lines += [f"{FIRST} {SECOND}", "WEIGHT(S)", WEIGHT, "EFFECTS: POSITIONS", *effects]
    lines += ["RANDOM_RESIDUAL VALUES", text(RESIDUAL)]
    for numbers, kind, file, variances in groups:
        lines += ["RANDOM_GROUP", numbers, "RANDOM_TYPE", kind, "FILE", file, "(CO)VARIANCES", text(variances)]
    return write("job.par", [[line] for line in (*lines, *(f"OPTION {option}" for option in options))])


def animal_model(kind="add_an_upginb", options=(), levels=ANIMALS):
    return blupf90(["3 3 3 cross", f"1 1 {levels} cross"], [(2, kind, "ped", GENETIC)], options)


def renumf90(*keywords, variances=GENETIC, fixed=("3 3 cross alpha",), after=(), before=()):
    """The animal model. `keywords` are lines for its animal effect, and `after` follows its variances."""
    lines = [*before, "DATAFILE", "raw.dat", "TRAITS", f"{FIRST} {SECOND}", "FIELDS_PASSED TO OUTPUT", ""]
    lines += ["WEIGHT(S)", WEIGHT, "RESIDUAL_VARIANCE", text(RESIDUAL), *(f"EFFECT\n{effect}" for effect in fixed)]
    lines += ["EFFECT", "1 1 cross alpha", "RANDOM", "animal", "FILE", "raw.ped", *keywords]
    return write("job.par", [[line] for line in (*lines, "(CO)VARIANCES", text(variances), *after)])
