"""pydantic's findings in a user's words."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from feederlab.errors import suggest
from feederlab.scenario.values import Settings
from feederlab.scenario.yamlfile import KeyPath

Finding = tuple[KeyPath, str, str]  # where, the fault, the remedy

_BOUNDS = {"gt": "above", "ge": "of at least", "lt": "below", "le": "of at most"}
_FOR_EVERY = ("day", "days", "weekday", "weekdays", "weekend", "weekends", "days_of_week", "on")
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list, such as [a, b]",
    "dict": "keys with values, such as {key: value}",
    "model": "keys with values, such as {key: value}",
}


def explain(error: Mapping[str, Any], root: type[Settings]) -> Finding:
    """`root` is the model whose validation found the error."""
    # Besides keys and indices, pydantic's path names the member of each union that it tried.
    path = tuple(part for part in error["loc"] if not re.fullmatch(r"<(list|file|count)>|\[key\]", str(part)))
    kind, context, given = error["type"], error.get("ctx", {}), _shown(error["input"])
    if kind == "extra_forbidden":
        return path, "this key is not known", _suggest_key(path, root)
    if kind == "missing":
        return path, "this is missing", "Add it."
    if kind == "value_error":
        fault, _, remedy = str(context["error"]).rpartition("; ")
        if not fault:
            return path, remedy, "Correct it."
        return path, fault, remedy[0].upper() + remedy[1:] + ("" if remedy[-1] in ".?" else ".")
    if kind == "literal_error":
        choices = [word.strip("'") for word in re.split(r", | or ", context["expected"])]
        return path, f"{given} is not one of the choices", suggest(str(error["input"]), choices)
    for bound, words in _BOUNDS.items():
        if bound in context:
            is_share = context[bound] == 1 or ("kit" in path and context[bound] <= 2)
            percent = (
                is_share
                and isinstance(error["input"], int | float)
                and 1 < abs(error["input"]) <= 100 * abs(context[bound])
            )
            hint = f", or write {given}%" if percent else ""
            return path, f"{given} is out of range", f"Use a value {words} {context[bound]:,.10g}{hint}."
    if wanted := _KINDS.get(kind.split("_")[0]) if not kind.endswith(("_long", "_short")) else None:
        return path, f"{given} is of the wrong type", f"Give {wanted}."
    return path, f"{given} does not fit", f"{error['msg']}."


def _shown(value: Any) -> str:
    if value is None:
        return "an empty value"
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _sections(annotation: Any) -> Iterator[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _keys(model: type[Settings]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _suggest_key(path: KeyPath, root: type[Settings]) -> str:
    model = root
    for part in path[:-1]:
        model = next(_sections(_keys(model).get(str(part))), model)
    word = str(path[-1])
    hint = suggest(word, _keys(model))
    if "." in word and word.partition(".")[0] in _keys(model):
        return "In a file, nest the keys: write `a: {b: 1}` for a.b."
    if word in _FOR_EVERY and "every" in _keys(model):
        return "Did you mean 'every'? It takes weekdays, as in every: [sat, sun]."
    if "kit" in path[:-1] and hint.startswith("Did"):  # a kit's keys are much like those of other sections
        return hint
    for name, annotation in _keys(root).items():
        if any(word in _keys(section) for section in _sections(annotation)):
            return f"{hint} '{word}' itself belongs under {name}."
    return f"Did you mean '{word}' at the top level? Then indent it less." if word in _keys(root) else hint
