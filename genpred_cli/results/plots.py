"""The plots of the fields with their trend and residuals, as the report draws them."""

from collections.abc import Mapping
from dataclasses import dataclass

from genpred_cli.arrays import Floats, Ints
from genpred_cli.model.terms import Field, Records
from genpred_cli.results.record import Response


@dataclass(frozen=True)
class FittedPlots:
    records: Records
    field: Field
    lines: Ints  # per row of the records: its line in the data file
    rows: Mapping[Response, Ints]  # those that have a record and a position
    trend: Floats  # rows x traits
    residuals: Floats
    standardised: Floats  # the residuals, over a bound on their standard deviations
