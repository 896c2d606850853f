"""Keep what a user of this release would have stored:  python tests/released/freeze.py

Run it once for each release that changes a format or a default, and never replace an archive.
VERSION.tar.xz has each kind of stored file, and VERSION-stopped.tar.xz a checkpoint of each way to fit.
"""

import contextlib
import signal
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from genpred_cli import __version__
from genpred_cli.cli.main import run
from genpred_cli.results.checkpoint import NAME
from genpred_cli.sssnp.reml import estimate
from genpred_cli.workflows.journal import Journal

TRIAL = """\
data: {file: records.csv, id: animal}
genotypes: genotypes.csv
model: {traits: [weight], environment: herd, fixed: [{covariate: age}], kernel: %s}
variances: {genetic: [[1, 0.6], [0.6, 2]], residual: [[2, 0], [0, 3]]}
solver: {tolerance: 1e-9}
"""
HERD = """\
data: {file: records.csv, id: animal}
pedigree: {file: pedigree.csv, groups: negative}
genotypes: {file: genotypes.csv, tuning: before_blending}
model:
  traits: [weight]
  fixed: [herd]
  random: [{name: permanent, class: animal}]
  regression: {covariate: age, legendre: 1}
  polygenic: 0.2
variances: {genetic: [[2, 0.3], [0.3, 0.5]], permanent: 0.5, residual: 2}
solver: {tolerance: 1e-9}
"""
JOBS = {"linear": ("mrr", TRIAL % "linear"), "gaussian": ("mrr", TRIAL % "gaussian"), "herd": ("sssnp", HERD)}
KEPT = ("results.h5", "variances.yml", "summary.json", "breeding_values.tsv")

PEDIGREE = "pedigree: pedigree.csv\n"
GENOTYPES = "genotypes: genotypes.csv\n"
COMMON = "data: {file: records.csv, id: animal}\noutput: {report: false, reliabilities: false}\n"
SOLVER = "solver: {tolerance: 1e-9}\n"
GIVEN = "model: {traits: [weight], fixed: [herd], polygenic: 0.2}\nvariances: {genetic: 2, residual: 2}\n"
ROUTES = {
    "sparse": PEDIGREE + SOLVER + "model: {traits: [weight, depth], fixed: [herd], random: [pen]}\n",
    "dense": PEDIGREE + GENOTYPES + SOLVER + "model: {traits: [weight], fixed: [herd], random: [pen]}\n",
    "eigenvectors": GENOTYPES + SOLVER + "model: {traits: [weight, depth], fixed: [herd]}\n",
    "monte_carlo": PEDIGREE + GENOTYPES + SOLVER + "model: {traits: [weight], fixed: [herd], random: [pen]}\n",
}
FITS = {
    **ROUTES,
    "single_step": PEDIGREE + GENOTYPES + SOLVER + GIVEN,
    "form": PEDIGREE + GENOTYPES + GIVEN + "solver: {tolerance: 1e-9, mme: 4, preconditioner: diagonal}\n",
    "unknown_level": PEDIGREE + SOLVER + "model: {traits: [weight], fixed: [herd], random: [nurse]}\n"
    "variances: {genetic: 2, nurse: 1, residual: 2}\n",
    "trial": GENOTYPES + SOLVER + "model: {traits: [weight], environment: herd}\n",
}
TASKS = {"reml": "Estimating variances", "solve": "Solving", "mrr": "THGS"}
STOPS = [(name, "reml") for name in ROUTES] + [(name, "mrr" if name == "trial" else "solve") for name in FITS]


def write_data(animals=18, markers=11):
    rng = np.random.default_rng(1)
    names, calls = [f"a{number:02}" for number in range(animals)], rng.integers(3, size=(animals, markers)).astype(str)
    calls[7, 3] = "NA"
    parents = [rng.choice(names[:k], 2, replace=False) if k > 3 else (-1 - k % 2, 0) for k in range(animals)]
    records = [
        (name, herd, rng.integers(20, 60), round(rng.normal(30, 2), 1)) for name in names[2:] for herd in ("x", "y")
    ]
    tables = {
        "records": [("animal", "herd", "age", "weight"), *records[3:]],
        "pedigree": [("animal", "sire", "dam"), *((name, *own) for name, own in zip(names, parents, strict=True))],
        "genotypes": [("animal", *(f"m{k}" for k in range(markers))), *np.column_stack([names, calls])[3:]],
    }
    write_tables(tables)


def write_population(animals=70, markers=30, candidates=6):
    """With heritable traits, so that REML has something to find. The youngest are candidates, unknown to the fit."""
    rng = np.random.default_rng(2)
    haplotypes = rng.random((animals, 2, markers)) < rng.uniform(0.2, 0.8, markers)
    pedigree = [(f"a{k}", 0, 0) for k in range(12)]
    for k in range(12, animals):
        pairs = min(k, animals - candidates) // 2
        sire, dam = 2 * rng.integers(pairs, size=2) + (0, 1)
        pedigree.append((f"a{k}", f"a{sire}", f"a{dam}"))
        haplotypes[k] = [np.choose(rng.integers(2, size=markers), haplotypes[parent]) for parent in (sire, dam)]
    calls = haplotypes.sum(axis=1)
    genetic = calls @ rng.normal(0, 0.4, (markers, 2)) @ [[1, 0.5], [0, 1]]
    pens, records = rng.normal(size=(12, 2)), []
    for k in range(4, animals - candidates):
        for herd in ("x", "y"):
            pen, nurse = rng.integers(12), rng.choice(["", "0", "n1", "n2", "n3", "n4", "n5"])
            values = np.round(30 + genetic[k] + pens[pen] + rng.normal(0, 1.2, 2), 1)
            records.append((f"a{k}", herd, f"p{pen}", nurse, *values))
    header, rows = ("animal", *(f"m{k}" for k in range(markers))), [(f"a{k}", *calls[k]) for k in range(animals)]
    tables = {
        "records": [("animal", "herd", "pen", "nurse", "weight", "depth"), *records],
        "pedigree": [("animal", "sire", "dam"), *pedigree[:-candidates]],
        "genotypes": [header, *rows[20:-candidates]],
        "candidates": [header, *rows[-candidates:]],
        "parents": [("animal", "sire", "dam"), *pedigree],
    }
    write_tables(tables)


def write_tables(tables):
    for name, rows in tables.items():
        Path(f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def stopping(at, stage=None):
    """Sends SIGTERM when iteration `at` of a stage has ended."""

    def iteration(journal, task, number, *_):
        if number == at and (stage is None or task == TASKS[stage]):
            signal.raise_signal(signal.SIGTERM)

    return mock.patch.object(Journal, "iteration", iteration)


def on_route(name):
    """No key chooses REML's route, and jobs this small would not take them all."""
    best_offer = estimate.best_offer
    return mock.patch.object(estimate, "best_offer", lambda *given: best_offer(*given[:-1], name.replace("_", " ")))


def command(name):
    return "mrr" if name == "trial" else "sssnp", f"{name}.yml", "--threads=1"


def run_to_the_end(*arguments):
    with mock.patch.object(Path, "absolute", lambda path: path):  # so that no path of this machine is kept
        assert run(list(arguments)) == 0


def stored_files():
    write_data()
    for name, (engine, parameters) in JOBS.items():
        Path(f"{name}.yml").write_text(parameters)
        run_to_the_end(engine, f"{name}.yml")
        with stopping(3):
            assert run([engine, f"{name}.yml", f"--out={name}_stopped"]) == 128 + signal.SIGTERM
    return [f"{name}_results/{file}" for name in JOBS for file in KEPT]


def stopped_fits():
    write_population()
    for name, parameters in FITS.items():
        Path(f"{name}.yml").write_text(COMMON + parameters)
        with on_route(name):
            run_to_the_end(*command(name))
    for name, stage in STOPS:
        with on_route(name), stopping(2 if stage == "reml" else 4, stage):
            assert run([*command(name), f"--out={name}_in_{stage}"]) == 128 + signal.SIGTERM
    with Path("predicted.tsv").open("w") as table, contextlib.redirect_stdout(table):
        run_to_the_end("predict", "single_step_results", "candidates.csv", "--pedigree=parents.csv")
    results = [f"{name}_results/{file}" for name in FITS for file in KEPT[1:]]
    return [*results, "single_step_results/results.h5", "predicted.tsv"]


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def freeze(archive, make_results):
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        files = make_results()
        files += [file for pattern in ("*.csv", "*.yml", f"*/{NAME}") for file in sorted(Path().glob(pattern))]
        with tarfile.open(archive, "x:xz") as tar:
            for file in files:
                tar.add(file, filter=anonymous)


if __name__ == "__main__":
    for suffix, make_results in {"": stored_files, "-stopped": stopped_fits}.items():
        path = Path(__file__).resolve().with_name(f"{__version__}{suffix}.tar.xz")
        if path.exists():
            print(f"{path.name} exists, and stays as it is.")
        else:
            freeze(path, make_results)
