"""mrr on SoyNAM's real records: what the default reliabilities and standard errors cost, and how near they come."""

import tempfile
import time
from pathlib import Path

import click
import numpy as np
import polars as pl
import yaml

from benchmarks.trials import fit, print_row
from genpred_cli.machine.threads import set_threads
from genpred_cli.results.record import Result


def timed(parfile: Path, wanted: str, settings: tuple[str, ...]) -> tuple[Result, float]:
    start = time.process_time()
    result = fit(parfile, *settings, f"output.reliabilities={wanted}")
    return result, time.process_time() - start


def compare(found: Result, wanted: Result, trait: str) -> None:
    print_row(
        "Column",
        f"Mean, {wanted.choices['reliabilities']}",
        "Mean, auto",
        "Correlation",
        "Mean absolute error",
        header=True,
    )
    for kind in ("reliability", "total.reliability"):
        for label, names in (("responses", [response.name for response in found.responses]), ("mean", [trait])):
            if f"{trait}.{kind}" in found.extra_columns:
                a, b = (np.ravel([each.extra_columns[f"{name}.{kind}"] for name in names]) for each in (wanted, found))
                figures = (a.mean(), b.mean(), np.corrcoef(a, b)[0, 1], abs(a - b).mean())
                print_row(f"{kind}: {label}", *(f"{figure:.3f}" for figure in figures))
    print_row("Standard error of", "Given", "Auto over the solves': median", "Least", "Most", header=True)
    pairs = list(zip(found.genetic_parameters, wanted.genetic_parameters, strict=True))
    for kind in ("heritability", "genetic_correlation"):
        ratios = np.array([a.se / b.se for a, b in pairs if a.parameter == kind])
        figures = tuple(np.nanquantile(ratios, [0.5, 0, 1]))
        print_row(kind, f"{np.isfinite(ratios).sum()} of {len(ratios)}", *(f"{figure:.2f}" for figure in figures))


@click.command(help=__doc__)
@click.argument("genotypes", type=Path)
@click.argument("records", type=Path)
@click.option("--families", default=99, help="Keep those up to this number.")
@click.option("--against", type=click.Choice(["exact", "approximate"]), help="Compare with this method.")
@click.option("--random", multiple=True, help="A column of random blocks.")
@click.option("--set", "settings", multiple=True)
@click.option("--threads", default=1, show_default=True)
def main(
    genotypes: Path,
    records: Path,
    families: int,
    against: str | None,
    random: tuple[str, ...],
    settings: tuple[str, ...],
    threads: int,
) -> None:
    set_threads(threads)
    with tempfile.TemporaryDirectory() as directory:
        parfile, table = Path(directory, "job.yml"), pl.read_csv(records, infer_schema=False)
        table.filter(pl.col("family").cast(int, strict=False).fill_null(0) <= families).write_csv(
            parfile.with_name("plots.csv")
        )
        model = {
            "traits": ["yield"],
            "environment": "environ",
            "random": [{"name": name, "class": name} for name in random],
        }
        job = {"data": {"file": "plots.csv", "id": "strain"}, "genotypes": str(genotypes.resolve()), "model": model}
        parfile.write_text(yaml.safe_dump(job))
        found = timed(parfile, "auto", settings)[0]
        if against:
            compare(found, timed(parfile, against, settings)[0], found.responses[0].trait)
            return
        without = timed(parfile, "false", settings)[1]
        print_row("Iterations", "CPU seconds without, reading included", "With `auto`", "Standard errors", header=True)
        given = [np.isfinite(row.se) for row in found.genetic_parameters if row.parameter == "heritability"]
        seconds = timed(parfile, "auto", settings)[1]  # once more, as the first run also loads the kernels
        print_row(found.convergence.iterations, f"{without:.1f}", f"{seconds:.1f}", f"{sum(given)} of {len(given)}")


if __name__ == "__main__":
    main()
