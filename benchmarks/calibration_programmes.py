"""The programmes of the calibration benchmark. A feature joins it by adding rows."""

from dataclasses import dataclass

# The words by which each warning is known.
WARNINGS = {
    "line": "is likely overstated",
    "markers": "genes that they miss",
    "stages": "were selected on",
    "blocks": "are blocks in the field",
    "parents": "takes for a founder",
    "panel": "too few for this population",
    "groups": "The groups fall short",
}


@dataclass(frozen=True)
class Programme:
    name: str
    simulate: str  # the arguments of `genpred simulate`; of two equal flags, the later holds
    settings: tuple[str, ...] = ()  # each a --set on the simulation's own params.yml
    warning: str | None = None  # the one of WARNINGS that must fire where this row is off
    engine: str | None = None  # by default, the one that the simulation is for


_HERD = "population --animals 1800 --generations 6 --genotyped 600 --markers 4000"
_MASS = f"{_HERD} --selection records"
_BLUP = f"{_HERD} --selection breeding-values --parent-ages 3 --group-size 50"
_MISSING = f"{_BLUP} --unknown-parents 0.2 0.4"
_GROUPS = "pedigree.groups={column: year}"
_TRIAL = "trial --lines 300 --family-size 30 --markers 1000 --environments 4 --grown 1"

PROGRAMMES = [
    Programme("no-selection", f"{_HERD} --selection random"),
    Programme("mass-selection", _MASS, ("model.fixed=",)),
    Programme("mass-selection-years", _MASS),
    Programme("blup-overlapping", _BLUP),
    Programme("best-genotyped", f"{_BLUP} --genotyping best"),
    Programme("all-genotyped", f"{_MASS} --animals 900 --genotyped 900"),
    Programme("small-groups", f"{_BLUP} --group-size 3"),
    Programme("pedigree-only", _BLUP, ("genotypes=",)),
    Programme("sparse-panel", f"{_BLUP} --markers 600", warning="panel"),
    Programme("sparse-panel-polygenic", f"{_BLUP} --markers 600", ("model.polygenic=0.7",)),
    Programme("missing-parents", _MISSING, warning="parents"),
    Programme("few-missing-parents", f"{_BLUP} --unknown-parents 0.05 0.05", warning="parents"),
    Programme("missing-parents-groups", _MISSING, (_GROUPS,), "groups"),
    Programme("missing-parents-groups-pedigree", _MISSING, (_GROUPS, "genotypes=")),
    Programme("missing-parents-no-selection", f"{_MISSING} --selection random"),
    Programme("markers-are-qtl", _TRIAL),
    Programme("qtl-off-panel", f"{_TRIAL} --qtl 100"),
    Programme("few-markers", f"{_TRIAL} --qtl 100 --markers 300 --replicates 2", warning="markers"),
    Programme("sparse-testing", f"{_TRIAL} --environments 6 --grown 0.33"),
    Programme("many-small-trials", f"{_TRIAL} --environments 24 --grown 0.08"),
    Programme("small-blocks", f"{_TRIAL} --blocks 4"),
    Programme("families-in-blocks", f"{_TRIAL} --blocks families"),
    Programme("blocks-left-out", f"{_TRIAL} --blocks families", ("model.fixed=",), "blocks"),
    Programme("beyond-markers", f"{_TRIAL} --beyond-markers 0.4 --heritability 0.45 --replicates 2"),
    Programme("beyond-markers-one-plot", f"{_TRIAL} --beyond-markers 0.4 --heritability 0.45 --lines 600"),
    Programme("fields", f"{_TRIAL} --beyond-markers 0.3 --heritability 0.4 --blocks 30 --columns 16 --checks 2"),
    Programme("two-stages", f"{_TRIAL} --advance 0.2"),
    Programme("two-stages-thgs", f"{_TRIAL} --advance 0.2", ("solver.method=thgs",), "stages"),
    Programme("three-stages", f"{_TRIAL} --environments 6 --advance 0.2 --advance 0.33"),
]
