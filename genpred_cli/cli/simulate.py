"""genpred simulate trial, and genpred simulate population."""

import math
import shlex
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from genpred_cli.cli.options import PATH, Command, working
from genpred_cli.cli.terminal import Terminal


class _Number(click.FloatRange):
    """click's own range lets `nan` through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        return self.fail("nan is not a number.", param, ctx) if math.isnan(number) else number


def _count(name: str, default: int, least: int, words: str) -> Command:
    return click.option(name, default=default, type=click.IntRange(least), metavar="N", show_default=True, help=words)


def _shares(name: str, default: tuple[float, float], kind: _Number, words: str) -> Command:
    return click.option(name, default=default, nargs=2, type=kind, metavar="SIRES DAMS", show_default=True, help=words)


def _given(*names: str) -> list[str]:
    """Those of these options that are on the command line, as flags."""
    source = click.get_current_context().get_parameter_source
    return [f"--{name.replace('_', '-')}" for name in names if source(name) != click.core.ParameterSource.DEFAULT]


def _converted(name: str, value: str, kind: click.ParamType) -> Any:
    """For an option that takes a word or a number."""
    context = click.get_current_context()
    return kind.convert(value, next(option for option in context.command.params if option.name == name), context)


def _taken(options: dict[str, Any], record: type) -> dict[str, Any]:
    """Remove the options that are fields of this dataclass, and return them."""
    return {field.name: options.pop(field.name) for field in fields(record)}


_DIRECTORY = click.argument("directory", type=PATH, metavar="DIR")
_SEED = _count("--seed", 1, 0, "Of the random numbers.")
_HERITABILITY = click.option(
    "--heritability", default=0.3, type=_Number(0, 1, min_open=True, max_open=True), metavar="H2", show_default=True
)


@click.group()
def simulate() -> None:
    """Write a simulated data set and a params.yml that runs it.

    \b
    Example:
      genpred simulate trial demo && genpred mrr demo/params.yml
    """


@simulate.command()
@_DIRECTORY
@_count("--lines", 600, 4, "Inbred lines, in families that share a parent.")
@_count("--markers", 2000, 1, "On 20 chromosomes.")
@click.option("--genotypes", type=PATH, metavar="FILE", help="Your own panel, in place of --lines and --markers.")
@_count("--environments", 5, 1, "Trials.")
@click.option(
    "--grown",
    default="0.8",
    metavar="SHARE|once",
    show_default=True,
    help="The share of the lines in each environment, or 'once' for each line in one environment.",
)
@_HERITABILITY
@click.option(
    "--correlations",
    default=(0.4, 0.6),
    nargs=2,
    type=_Number(-1, 1),
    metavar="LOW HIGH",
    show_default=True,
    help="Bounds of the genetic correlations between environments.",
)
@_SEED
@_count("--family-size", 130, 1, "The most lines in a family.")
@click.option(
    "--qtl", type=click.IntRange(1), metavar="N", help="Loci with effects, off the panel. [default: the markers]"
)
@click.option(
    "--beyond-markers",
    default=0.0,
    type=_Number(0, 1, max_open=True),
    metavar="SHARE",
    show_default=True,
    help="The share of a line's value that no marker shows. --heritability is that of the whole value.",
)
@_count("--replicates", 1, 1, "Plots of a line in each of its environments.")
@click.option("--blocks", metavar="N|families", help="Blocks with effects, of N random lines or of one family each.")
@click.option(
    "--columns",
    type=click.IntRange(1, 10**6),
    metavar="N",
    help="Lay each environment out as a field with N columns, a smooth trend, and effects of rows and columns.",
)
@_count("--checks", 0, 0, "Lines without genotypes, each with a plot in every block or replicate.")
@click.option(
    "--advance",
    multiple=True,
    type=_Number(0, 1, min_open=True),
    metavar="SHARE",
    help="Add a stage, for this share of the last stage's lines: the best so far. The stages divide the environments.",
)
@working
def trial(terminal: Terminal, directory: Path, grown: str, correlations: tuple[float, float], **options: Any) -> None:
    """Simulate a multi-environment trial, for genpred mrr.

    \b
    Examples:
      genpred simulate trial sparse --lines 5000 --environments 10 --grown once
      genpred simulate trial fields --blocks 20 --columns 24 --checks 2 --beyond-markers 0.3
      genpred simulate trial stages --environments 6 --advance 0.2 --advance 0.33 --beyond-markers 0.4
    """
    from genpred_cli.findings import Findings
    from genpred_cli.simulate.plots import Layout
    from genpred_cli.workflows.simulate import TrialDesign, write_trial

    if options["genotypes"] and (given := _given("lines", "markers", "family_size", "qtl")):
        raise click.UsageError(f"--genotypes sets the lines and the markers. Leave {' and '.join(given)} out.")
    if options["genotypes"] and options["blocks"] == "families":
        raise click.UsageError("The families of your own genotypes are not known. Give --blocks a number of lines.")
    share = None if grown == "once" else _converted("grown", grown, _Number(0, 1, min_open=True))
    if options["advance"]:
        if _given("grown") and share != 1:
            raise click.UsageError("With --advance, each line is in all environments of its stages. Leave --grown out.")
        if (stages := len(options["advance"]) + 1) > options["environments"]:
            raise click.BadParameter(f"{stages} stages need at least as many.", param_hint="--environments")
        share = 1.0
    if options["blocks"] not in (None, "families"):
        options["blocks"] = _converted("blocks", options["blocks"], click.IntRange(2))
    options["layout"] = Layout(**_taken(options, Layout))
    design = TrialDesign(grown=share, correlations=(min(correlations), max(correlations)), **options)
    findings = Findings()
    write_trial(directory, design, findings, terminal)
    terminal.warn(findings.warnings)
    terminal.tell([f"Next: genpred mrr {shlex.quote(str(directory / 'params.yml'))}"])


@simulate.command()
@_DIRECTORY
@_count("--animals", 5000, 32, "In all generations together.")
@click.option("--genotyped", type=click.IntRange(2), metavar="N", help="Sires, then young cows. [default: a tenth]")
@_count("--markers", 3000, 1, "On 30 chromosomes. The QTL are not among them.")
@_count("--traits", 1, 1, "With genetic correlations of 0.5.")
@_HERITABILITY
@_SEED
@click.option(
    "--selection",
    type=click.Choice(["random", "records", "breeding-values"]),
    help="Simulate a breeding programme, whose parents are chosen for trait1 on this. Breeding values are a pedigree "
    "BLUP of the records so far. The options below need it.",
)
@_count("--generations", 8, 2, "Years of birth.")
@_shares("--selected", (0.1, 0.5), _Number(0, 1, min_open=True), "Parents, as shares of a year's males and females.")
@_count("--parent-ages", 1, 1, "Parents come from this many years before. Over 1, generations overlap.")
@click.option(
    "--genotyping",
    default="youngest",
    type=click.Choice(["youngest", "best", "random"]),
    show_default=True,
    help="Who is genotyped. 'best' takes the same share of each year.",
)
@_shares("--unknown-parents", (0, 0), _Number(0, 1), "The shares that the pedigree lacks.")
@click.option(
    "--group-size", type=click.IntRange(2), metavar="N", help="Of herd-years, which have effects. [default: one herd]"
)
@working
def population(terminal: Terminal, directory: Path, animals: int, genotyped: int | None, **options: Any) -> None:
    """Simulate a population, for genpred sssnp.

    It is dairy-like, with eight overlapping generations and no selection. With --selection it is a closed breeding
    programme with records on both sexes.

    \b
    Examples:
      genpred simulate population herd --animals 73579 --genotyped 2885 --markers 37526
      genpred simulate population nucleus --selection breeding-values --parent-ages 3 --genotyping best
    """
    from genpred_cli.simulate.programme import Programme
    from genpred_cli.workflows.simulate import PopulationDesign, write_population

    if genotyped is not None and genotyped > animals:
        raise click.BadParameter(f"{genotyped:,} is more than the {animals:,} animals.", param_hint="--genotyped")
    rules = _taken(options, Programme)
    programme = Programme(**rules) if rules["selection"] else None
    if not programme and (given := _given(*rules)):
        raise click.UsageError(f"{given[0]} describes a breeding programme. Add --selection, which may be 'random'.")
    if programme and animals < 4 * programme.generations:
        problem = f"{programme.generations:,} generations need at least {4 * programme.generations:,} animals."
        raise click.BadParameter(problem, param_hint="--animals")
    design = PopulationDesign(animals, genotyped or animals // 10, programme=programme, **options)
    write_population(directory, design, terminal)
    terminal.tell([f"Next: genpred sssnp {shlex.quote(str(directory / 'params.yml'))}"])
