"""pydantic's complaints as messages that give the line, the value and the remedy."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from genpred_cli.errors import InputError
from genpred_cli.params.schema import Params, Place, place_of

_REFERENCE = "docs/parameters.md describes each key."
_WANTED = {
    "model_type": "keys and values, such as {key: value}",
    "dict_type": "keys and values, such as {key: value}",
    "string_type": "one name",
    "string_too_short": "a name",
    "path_type": "the name of one file",
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite_number": "a finite number",
    "tuple_type": "a list, such as [5, 305]",
    "too_short": "at least one item",
}
_OTHER_PROGRAMS = {
    **dict.fromkeys(("covariate", "covariates"), "A covariate is a fixed effect: write 'fixed: [{covariate: NAME}]'."),
    **dict.fromkeys(("heritability", "h2"), "Give 'genetic' and 'residual' under 'variances', or leave them out."),
    "formula": "Name the columns under 'traits', and the effects under 'fixed' and 'random'.",
}


def schema_fields(section: type[BaseModel] = Params, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key of the schema. Those of a list's items follow the list's own, without an index."""
    for name, field in section.model_fields.items():
        key = prefix + (field.alias or name)
        yield key, field
        for inner in _sections_in(field.annotation):
            yield from schema_fields(inner, f"{key}.")


def explain(error: ValidationError, tree: dict[str, Any], places: dict[str, Place]) -> InputError:
    """The first problem in full, and a line for each of the next few."""
    details = error.errors(include_url=False)
    # A misspelt key also leaves the right one missing, so unknown keys are told alone.
    details = [detail for detail in details if detail["type"] == "extra_forbidden"] or details
    problems: dict[str, InputError] = {}
    for detail in details[:50]:
        key = _written_key(detail["loc"], tree)
        if not any(other == key or other.startswith(f"{key}.") for other in problems):
            problems[key] = InputError(*_words(detail, key), *place_of(key, places))
    first, *others = list(problems.values())[:6]
    also = [f"Also{f' on line {other.line}' if other.line else ''}: {other.problem}" for other in others]
    return InputError(first.problem, "\n".join([first.remedy, *also]), first.file, first.line)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _written_key(location: tuple[int | str, ...], tree: Any) -> str:
    """A location without the steps that the user did not write: members of unions, and expanded shorthands."""
    steps = []
    for step in location:
        in_list = isinstance(tree, list) and isinstance(step, int) and step < len(tree)
        if in_list or (isinstance(tree, dict) and step in tree):
            steps.append(str(step))
            tree = tree[step]
    return ".".join(steps)


def _without_indices(key: str) -> str:
    return ".".join(step for step in key.split(".") if not step.isdecimal())


def _words(detail: Any, key: str) -> tuple[str, str]:
    kind, name, last = detail["type"], _without_indices(key), detail["loc"][-1]
    if kind == "extra_forbidden":
        return _unknown(_without_indices(key.removesuffix(last).rstrip(".")), last)
    if kind == "missing" and isinstance(last, str):
        return f"The key '{f'{name}.{last}'.lstrip('.')}' is missing.", f"Add it. {_REFERENCE}"
    given = f"'{name}: {_shown(detail['input'])}'"
    if kind == "value_error":
        return f"{given} {detail['ctx']['error']}.", _REFERENCE
    if kind in ("missing", "too_long"):
        return f"{given} is not a pair of numbers.", "Write [low, high]."
    if kind == "literal_error":
        choices = detail["ctx"]["expected"].replace("'", "").replace("True", "true").replace("False", "false")
        wanted = f"{choices}, or {{column: NAME}}" if name == "pedigree.groups" else choices
    else:
        wanted = _WANTED.get(kind) or _WANTED.get(kind.partition("_")[0]) or ""
        wanted = wanted or detail["msg"].replace("Input should be", "a number")
    return f"{given} is not valid.", f"Give {wanted}."


def _unknown(section: str, name: str) -> tuple[str, str]:
    keys = list(dict(schema_fields()))
    siblings = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == section]
    elsewhere = [key for key in keys if key == name or key.endswith(f".{name}")]
    close = get_close_matches(name.lower(), siblings, 1, 0.75)
    if section == "model" and name.lower() in _OTHER_PROGRAMS:
        hint = _OTHER_PROGRAMS[name.lower()]
    elif elsewhere and not close:
        parent, _, leaf = elsewhere[0].rpartition(".")
        hint = f"Did you mean '{elsewhere[0]}'? Write '{leaf}' {f'under {parent!r}' if parent else 'without indent'}."
    else:
        hint = f"Did you mean '{(close or get_close_matches(name.lower(), siblings, 1, 0))[0]}'?"
    inside = f" in '{section}'" if section else ""
    return f"Unknown key '{name}'{inside}.", f"{hint} The keys here are {', '.join(siblings)}."


def _shown(value: Any) -> str:
    """A value much as it was written, cut short."""
    if isinstance(value, dict):
        text = "{" + ", ".join(f"{key}: {_shown(item)}" for key, item in list(value.items())[:6]) + "}"
    elif isinstance(value, list | tuple):
        text = "[" + ", ".join(_shown(item) for item in value[:6]) + (", ...]" if len(value) > 6 else "]")
    else:
        text = str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
