"""The commands. Each hands over to a workflow, and returns its exit code."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from genpred_cli import __version__
from genpred_cli.cli.options import PATH, with_parameter_file, working
from genpred_cli.cli.terminal import Terminal

if TYPE_CHECKING:
    from genpred_cli.params.schema import Params
    from genpred_cli.workflows.evaluate import Outcome

NOT_CONVERGED = 3


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="genpred %(version)s")
def genpred() -> None:
    """Breeding values from records, pedigrees and genotypes.

    \b
    Example:
      genpred simulate trial demo
      genpred mrr demo/params.yml

    \b
    Exit codes: 0 converged, 1 failure, 2 bad input, 3 not converged, 128 + signal interrupted.
    """


@genpred.command()
@with_parameter_file("mrr")
def mrr(terminal: Terminal, params: "Params") -> int:
    """Fit many traits or environments on markers (THGS, PEGS).

    Multivariate ridge regression, with the variances estimated unless they are given.

    \b
    Example:
      genpred mrr trial.yml --set model.covariance=diagonal --out univariate
    \b
    where trial.yml is:
      data: {file: plots.csv, id: line}
      genotypes: lines.bed
      model: {traits: [yield], environment: trial, fixed: [block]}
    """
    return _evaluate(terminal, params)


@genpred.command()
@with_parameter_file("sssnp")
def sssnp(terminal: Terminal, params: "Params") -> int:
    """Fit single-step SNP-BLUP, or the pedigree animal model.

    \b
    Example:
      genpred sssnp cows.yml --threads 8
    \b
    where cows.yml is:
      data: {file: lactations.csv, id: cow}
      pedigree: pedigree.csv
      genotypes: cows.bed
      model: {traits: [milk], fixed: [{class: [herd, year]}]}
      variances: {genetic: 400, residual: 600}
    """
    return _evaluate(terminal, params)


@genpred.command()
@with_parameter_file()
def validate(terminal: Terminal, params: "Params") -> int:
    """Measure how well a model predicts records that it has not seen.

    The schemes are individuals (k-fold), records (sparse testing), environments (leave one out) and forward.
    The results go to validation/ inside the results directory.

    \b
    Examples:
      genpred validate trial.yml --set validation.folds=10
      genpred validate cows.yml --set 'validation={scheme: forward, column: year, from: 2024}'
    """
    from genpred_cli.workflows.validate import validate

    return _close(terminal, validate(params, terminal))


@genpred.command()
@click.argument("results", type=PATH)
@click.argument("genotypes", type=PATH)
@click.option("--pedigree", type=PATH, metavar="FILE", help="For sssnp: add the polygenic part from the parents.")
@click.option("--out", type=PATH, metavar="FILE", help="Write here instead of to standard output.")
@click.option("--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Say how to read a file.")
@working
def predict(
    terminal: Terminal, results: Path, genotypes: Path, pedigree: Path | None, out: Path | None, settings: list[str]
) -> None:
    """Score new candidates from the results of a fit.

    RESULTS is a results directory or its results.h5. GENOTYPES may be in any format: markers are matched by name and
    allele.

    \b
    Examples:
      genpred predict trial_results candidates.vcf.gz > candidates.tsv
      genpred predict cows_results calves.bed --pedigree calves.csv --out calves.tsv
    """
    from genpred_cli.findings import Findings
    from genpred_cli.results.summary import finding_lines
    from genpred_cli.workflows.predict import predict, write_predictions

    if (
        out
        and out.exists()
        and any(file and file.exists() and out.samefile(file) for file in (genotypes, pedigree, results))
    ):
        raise click.BadParameter(f"'{out}' is one of the inputs.", param_hint="--out")
    findings = Findings()
    table = predict(results, genotypes, pedigree, settings, findings, terminal)
    write_predictions(out, table, findings)
    terminal.tell(finding_lines(findings))
    terminal.warn(findings.warnings)
    terminal.tell([f"Scored {table.height:,} candidate(s){f' into {out}' if out else ''}."])


def _evaluate(terminal: Terminal, params: "Params") -> int:
    from genpred_cli.workflows.evaluate import evaluate

    return _close(terminal, evaluate(params, terminal))


def _close(terminal: Terminal, outcome: "Outcome") -> int:
    *summary, where = outcome.lines
    terminal.tell(["", *summary])
    terminal.warn(outcome.warnings)
    if terminal.quiet and not outcome.converged:
        terminal.warn(summary[:1])
    terminal.tell([where])
    return 0 if outcome.converged else NOT_CONVERGED
