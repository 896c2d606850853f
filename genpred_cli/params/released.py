"""The defaults of 0.1.0 that have changed since. A fit goes on under them from a checkpoint of format 1."""

from genpred_cli.params.schema import Params

FIRST_DEFAULTS = {
    "genotypes.tuning": "none",
    "data.unknown": "literal",
    "model.line_effect": False,
    "solver.method": "thgs",
}


def with_first_defaults(params: Params) -> Params:
    """For the keys that the user left out."""
    for key, value in FIRST_DEFAULTS.items():
        section, name = key.split(".")
        if getattr(params, section) is not None and not params.given(key):
            params = params.model_copy(update={section: getattr(params, section).model_copy(update={name: value})})
    return params
