"""From a file, a bundled name and changes to a checked scenario, with every problem reported together."""

import copy
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederlab.errors import InputError, Problem, bad_input, suggest
from feederlab.keys import lookup
from feederlab.scenario import library
from feederlab.scenario.checks import cross_check
from feederlab.scenario.equipment import MAX_HOUSEHOLDS, FeederLayout
from feederlab.scenario.explain import explain
from feederlab.scenario.kit import read_kit
from feederlab.scenario.money import Prices
from feederlab.scenario.schema import Sections
from feederlab.scenario.values import CommandLineText, Settings
from feederlab.scenario.yamlfile import MAX_BYTES, Document, KeyPath, dump
from feederlab.text import PADDING, Note, code_page_note, open_text


class Scenario(Sections):
    """A feederlab scenario. Every key is optional, and a key's name ends in its unit.

    In Python, `load` makes one. It is read-only, and its sections are attributes: `scenario.battery.capacity_wh`.
    """

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A checked copy with new values at dotted keys: `scenario.changed({"battery.capacity_wh": 90})`."""
        return _validate(to_data(self), changes, None, Path.cwd())


def load(source: str | os.PathLike | None = None, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a `Scenario`. Raises `InputError`, which lists every problem.

    Args:
        source: A YAML file, or a bundled name such as "village". Without one, all keys have their defaults.
        changes: New values at dotted keys, as `--set` gives them. A number is in the unit that ends its key.
    """
    if source is None:
        return _validate({}, changes or {}, None, Path.cwd())
    path = locate(source)
    with open_text(path, MAX_BYTES) as file:
        text = file.read().rstrip(PADDING)
        if note := code_page_note(file, re.sub(r"(?m)(^|\s)#.*", "", text)):
            warnings.warn(f"{source}: {note}", Note, stacklevel=2)
    document = Document(text, str(source))
    if document.value is None:
        warnings.warn(f"{source} is empty, so every setting has its default.", Note, stacklevel=2)
    data = {} if document.value is None else document.value
    if not isinstance(data, dict):
        raise bad_input(
            source, "it is not a set of keys and values", "Start from the file that `feederlab new` writes."
        )
    if isinstance(data.get("version"), int) and data["version"] > 1:
        raise bad_input(
            source, f"it has version {data['version']}, and this release reads 1", "Upgrade feederlab."
        )
    return _validate(
        {"name": os.fsencode(path.stem).decode(errors="replace")[:200], **data},
        changes or {},
        document,
        path.resolve().parent,
    )


def to_data(scenario: Scenario) -> dict[str, Any]:
    """Plain data that gives the same scenario. Prices that were left out stay out, for `per_usd` to convert."""
    return scenario.model_dump(mode="json", exclude={"prices": set(scenario.prices.left_out)})


def to_yaml(scenario: Scenario) -> str:
    """The scenario with every default written out, but for what is unset and for prices in the wrong currency."""
    unconverted = {"prices": set(scenario.prices.unconverted)}
    return dump(scenario.model_dump(mode="json", exclude_none=True, exclude=unconverted))


def locate(source: str | os.PathLike) -> Path:
    bundled = library.bundled()
    path = Path(source).expanduser()
    if os.path.isfile(path):  # noqa: PTH113 - unlike Path's, it does not raise on a name that is too long
        return path
    if str(source) in bundled:
        return bundled[str(source)]
    raise bad_input(
        source, "there is no such scenario file or bundled scenario", suggest(str(source), bundled)
    )


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs from the command line; each value is YAML."""
    changes, problems = {}, []
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        try:
            if not equals or not key.strip():
                raise bad_input(
                    f"--set {assignment}", "it is not KEY=VALUE", "Write, for example, --set days=30."
                )
            document = Document(text, f"--set {key}", CommandLineText)
            changes[key.strip()] = document.value
            problems += document.problems
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return changes


def _validate(data: dict, changes: Mapping[str, Any], document: Document | None, folder: Path) -> Scenario:
    problems = list(document.problems) if document else []
    changed = []
    for key, value in changes.items():
        try:
            path = _key_path(key)
            data, path = _opened_for(data, path, folder)
            if path:
                data = _assigned(data, path, _from_outside(value))
                changed.append(path)
        except InputError as error:
            problems += error.problems
        except LookupError as error:
            problems.append(
                Problem(f"--set {key}", error.args[0], "Set the whole list, or an item that exists.")
            )
    place = _placer(document, changed)
    # What is wrong is taken out and the rest is checked again, so that one error does not hide another.
    scenario, data = None, _unshared(data)
    while scenario is None:
        try:
            scenario = Scenario.model_validate(data, context={"folder": folder})
        except ValidationError as failure:
            found = [explain(error, Scenario) for error in failure.errors()]
            for each, (path, fault, remedy) in zip(failure.errors(), found, strict=True):
                cause = each.get("ctx", {}).get("error")  # a kit's file names its own places
                problems += (
                    cause.problems if isinstance(cause, InputError) else [Problem(place(path), fault, remedy)]
                )
            if not _prune(data, [path for path, _, _ in found]):
                break
    if scenario is not None:
        problems += [
            Problem(place(path), fault, remedy) for path, fault, remedy in cross_check(scenario, not problems)
        ]
    if problems or scenario is None:
        raise InputError(*dict.fromkeys(problems))
    return scenario


def _key_path(key: str) -> KeyPath:
    parts = key.replace("[", ".").replace("]", "").split(".")
    if parts[0] == "expect" and len(parts) > 2:  # its keys hold dots themselves
        bound = parts[-1:] if parts[-1] in ("min", "max", "equals") else []
        return ("expect", ".".join(parts[1 : len(parts) - len(bound)]), *bound)
    return tuple(parts)


def _from_outside(value: Any) -> Any:
    if isinstance(value, Prices):
        return value.model_dump(mode="json", exclude=set(value.left_out))
    if isinstance(value, Settings):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _from_outside(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_from_outside(item) for item in value]
    if isinstance(value, str | os.PathLike):
        return CommandLineText(value)
    return value.tolist() if hasattr(value, "tolist") else value  # numpy's numbers


def _opened_for(data: dict, path: KeyPath, folder: Path) -> tuple[dict, KeyPath]:
    """A count of households becomes a list, and a kit's name its content, where `path` leads into them.

    A household may be given by its id, for which the returned path has its number.
    """
    feeder = data.get("feeder") or {}
    if path[:2] == ("feeder", "households") and len(path) > 2 and isinstance(feeder, dict):
        homes = feeder.get("households", FeederLayout.model_fields["households"].default)
        if isinstance(homes, int) and 0 < homes <= MAX_HOUSEHOLDS:
            data = _assigned(data, path[:2], homes := [{}] * homes)
        if isinstance(homes, list) and not str(path[2]).isdigit():
            ids = [str(lookup(home, "id") or f"h{number}") for number, home in enumerate(homes, 1)]
            if path[2] not in ids:
                place = f"--set {'.'.join(map(str, path))}"
                raise bad_input(place, f"there is no household {path[2]!r}", suggest(str(path[2]), ids))
            path = (*path[:2], str(ids.index(str(path[2]))), *path[3:])
        elif isinstance(homes, str):
            place = f"--set {'.'.join(map(str, path))}"
            raise bad_input(
                place, "the households come from a file", "Change it there, or list them in the scenario."
            )
    if "kit" in path[:-1]:
        to_kit = path[: path.index("kit") + 1]
        if isinstance(named := lookup(data, ".".join(map(str, to_kit))), str):
            try:
                data = _assigned(data, to_kit, read_kit(named, folder))
            except ValueError:  # the check that follows says what is wrong with the kit
                return data, ()
    return data, path


def _assigned(node: Any, path: KeyPath, value: Any) -> Any:
    if not path:
        return value
    if not isinstance(node, list):
        section = node if isinstance(node, dict) else {}
        if str(path[0]).isdigit() and not isinstance(node, dict):
            raise LookupError(f"there is no list with an item {path[0]}")
        return {**section, path[0]: _assigned(section.get(path[0]), path[1:], value)}
    if not str(path[0]).isdigit() or int(path[0]) >= len(node):
        raise LookupError(f"{path[0]!r} is not an item of a list of {len(node)}, counted from 0")
    items = copy.copy(node)
    items[int(path[0])] = _assigned(node[int(path[0])], path[1:], value)
    return items


def _unshared(node: Any) -> Any:
    """A copy in which aliases are separate objects again."""
    if isinstance(node, dict):
        return {key: _unshared(item) for key, item in node.items()}
    return [_unshared(item) for item in node] if isinstance(node, list) else node


def _prune(data: dict, paths: list[KeyPath]) -> bool:
    """Remove the values at `paths`; a fault inside a list takes the list, whose numbering must not shift."""
    pruned = False
    for path in paths:
        holder, node, key = None, data, None
        for part in path:
            if (
                not isinstance(node, dict)
                or part not in node
                or (path[0] == "expect" and holder is data["expect"])
            ):
                break
            holder, node, key = node, node[part], part
        if holder is not None:
            del holder[key]
            pruned = True
    return pruned


def _placer(document: Document | None, changed: list[KeyPath]) -> Callable[[KeyPath], str]:
    def place(path: KeyPath) -> str:
        words = tuple(map(str, path))
        key = ".".join(words)
        if any(words[: len(other)] == other[: len(words)] for other in changed):
            return f"--set {key}"
        return document.place(path) if document else key

    return place
