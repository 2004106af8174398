"""Validation whose failures read as sentences, with a suggestion where one is near."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from iesagg.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

#: What a value must be, for each kind of fault that pydantic reports.
_RULES = {
    "greater_than": "must be above {gt:,.12g}",
    "greater_than_equal": "must be at least {ge:,.12g}",
    "less_than": "must be below {lt:,.12g}",
    "less_than_equal": "must be at most {le:,.12g}",
    "literal_error": "must be {expected}",
    "too_short": "must list at least {min_length}",
    "too_long": "may list at most {max_length}",
    "string_too_short": "cannot be empty",
    "string_too_long": "may have at most {max_length} characters",
    "finite_number": "must be a finite number",
    "int_parsing_size": "is too large",
    "int": "must be a whole number",
    "float": "must be a number such as 0.25, with no unit",
    "bool": "must be true or false",
    "string": 'must be text, in "quotes"',
    "tuple": "must be a list, in [brackets]",
    "model": "must be a table",
    "dict": 'must be a table, such as {{ Node = "EAST" }}',
}


def key(name: object) -> str:
    """A header, kind or series name with case, spaces and punctuation evened out."""
    plain = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "_", plain).strip("_")


def words(title: str) -> str:
    """A header's `key`, with joined words parted: ``HourUTC`` gives ``hour_utc``."""
    return key(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", title))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or else listing them."""
    spelt = {key(option[:200]): option[:200] for option in known}
    near = difflib.get_close_matches(key(name)[:200], spelt, n=1)
    if near:
        return f"Did you mean {spelt[near[0]]!r}?"
    names = list(spelt.values())
    return f"Known: {first_few(names, 20) or 'none'}."


def first_few(texts: Sequence[str], count: int) -> str:
    """The first texts, joined by commas, and an ellipsis if there are more."""
    shown = ", ".join(texts[:count])
    return f"{shown}, ..." if len(texts) > count else shown


def validated(model: type[Model], data: Mapping[str, Any], where: str, *table: str) -> Model:
    """Build the model, or raise `InputError` with one line for each fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = [f"{where}: {_explain(model, fault, table)}" for fault in faults[:10]]
        raise InputError("\n".join(lines)) from None


def _tables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: option
        for name, field in model.model_fields.items()
        for option in (field.annotation, *get_args(field.annotation))
        if isinstance(option, type) and issubclass(option, BaseModel)
    }


def _explain(model: type[BaseModel], fault: Mapping[str, Any], table: tuple[str, ...]) -> str:
    path = [part for part in fault["loc"] if isinstance(part, str)]
    name = ".".join([*table, *path])
    if fault["type"] == "missing":
        return f"{name} is missing."
    if fault["type"] == "extra_forbidden":
        for home, inner in _tables(model).items():
            if path[-1] in inner.model_fields and home != "scenarios":
                return f"{name} is in the wrong place. It belongs under [{home}]."
        for part in path[:-1]:
            model = _tables(model).get(part, model)  # A scenario's own name is no table.
        return f"{name} is not a setting. {suggest(path[-1], model.model_fields)}"
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
        return f"{name}: {reason}" if name else reason
    kind = fault["type"]
    given = fault["input"]
    rule = _RULES.get(kind) or _RULES.get(kind.partition("_")[0], "cannot take that value")
    shown = repr(given).removesuffix(".0") if isinstance(given, str | float) else str(given)
    return f"{name} is {shown:.60}, but it {rule.format(**fault.get('ctx', {}))}."


def listed(names: Sequence[str], what: str = "sites", most: int = 12) -> str:
    """Names joined by commas and "and". Of more than ``most``, only the first few are given."""
    if len(names) > most:
        few = min(most - 1, 5)
        names = [*names[:few], f"{len(names) - few} other {what}"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


class HasSettings(Protocol):
    """A case, which this module cannot import because the case needs its messages."""

    @property
    def settings(self) -> Any: ...


def a_day(case: HasSettings, amount: float) -> str:
    return f"{amount:z,.2f} {case.settings.currency} a day"
