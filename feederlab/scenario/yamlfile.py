"""YAML as people mean it: `19:00` is a time, `no` in a name is a word, and a repeated key is an error."""

import re
from collections.abc import Callable
from typing import Any

import yaml

from feederlab.errors import InputError, Problem, bad_input

MAX_BYTES = 5_000_000
MAX_DEPTH = 30
MAX_VALUES = 1_000_000  # with aliases written out

KeyPath = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")
_QUOTED_WINDOWS_PATH = re.compile(r'"((?:[^"\\\n]*\\{1,2})+[^"\\\n]*\.[A-Za-z]\w{1,4})"')
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Document:
    """The values of one YAML text, and the line on which each stands."""

    def __init__(self, text: str, name: str, as_text: Callable[[str], str] = str) -> None:
        self.name, self.as_text = name, as_text
        self.lines: dict[KeyPath, int] = {}
        self.problems: list[Problem] = []  # those that leave the rest readable
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0
        # Between double quotes YAML would read the \t of data\temixco.csv as a tab.
        text = _QUOTED_WINDOWS_PATH.sub(lambda path: '"' + re.sub(r"\\+", "/", path[1]) + '"', text)
        self._events: Any = yaml.parse(text.replace("\u00a0", " "), _Loader)
        self.value: Any = None
        try:
            self._read()
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError:
            raise bad_input(name, "it holds a control character", "Save it as plain text.") from None

    def place(self, path: KeyPath) -> str:
        """For a message: the file, the nearest line that is known, and the key."""
        known = (path[:length] for length in range(len(path), 0, -1) if path[:length] in self.lines)
        line = next((f", line {self.lines[prefix]}" for prefix in known), "")
        return f"{self.name}{line}, {'.'.join(map(str, path))}"

    def _read(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, ())
                if self.value is not None and value is not None:
                    raise self._refuse(event, "a second document starts here", "Keep one scenario in a file.")
                self.value = self.value if value is None else value

    def _node(self, event: Any, path: KeyPath) -> Any:
        if len(path) > MAX_DEPTH:
            raise self._refuse(event, f"it nests more than {MAX_DEPTH} levels deep", "Flatten it.")
        before = self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(
                    event, f"*{event.anchor} is not defined", "Put text in quotes, or add the anchor."
                )
            value, size = self._anchors[event.anchor]
            self._count += size
        elif event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._refuse(
                event, f"the tag {event.tag} is not allowed", "A scenario is plain data; remove it."
            )
        else:
            self._count += 1
            value = self._content(event, path)
            if event.anchor:
                self._anchors[event.anchor] = (value, self._count - before)
        if self._count > MAX_VALUES:
            raise self._refuse(event, f"it expands to more than {MAX_VALUES:,} values", "Use fewer aliases.")
        return value

    def _content(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return self.as_text(event.value) if event.style or event.tag else self._plain(event.value)
        if isinstance(event, yaml.MappingStartEvent):
            return self._mapping(path)
        items: list = []
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            self.lines[(*path, len(items))] = _line(item)
            items.append(self._node(item, (*path, len(items))))
        return items

    def _mapping(self, path: KeyPath) -> dict:
        merged: dict = {}
        own: dict = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refuse(event, "a key must be a word", "Check the brackets on this line.")
            key, line = event.value, _line(event)
            if key in own:
                fault = f"{key} is already set on line {self.lines[(*path, key)]}"
                self.problems.append(Problem(f"{self.name}, line {line}", fault, "Keep one of the two."))
            self.lines[(*path, key)] = line
            value = self._node(next(self._events), (*path, key))
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):
                for base in reversed(bases):
                    merged |= base
            else:
                own[key] = value
        return merged | own

    def _plain(self, text: str) -> Any:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _DECIMAL.fullmatch(text) else self.as_text(text)

    def _refuse(self, event: Any, fault: str, remedy: str) -> InputError:
        return bad_input(f"{self.name}, line {_line(event)}", fault, remedy)

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> InputError:
        number = error.problem_mark.line if error.problem_mark else 0
        line = "".join(text.split("\n")[number : number + 1])
        remedy = "Check the indentation, brackets and quotes here and just above, and put a space after each colon."
        if "\t" in line:
            remedy = "Indent with spaces, not tabs."
        elif "\\" in line:
            remedy = "Put text with backslashes between single quotes."
        return bad_input(
            f"{self.name}, line {number + 1}", f"this is not valid YAML ({error.problem})", remedy
        )


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Dumper(yaml.SafeDumper):
    """Quotes any text that `Document` would read as something else."""


def _represent_text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    unclear = text.lower() in _WORDS or _INTEGER.fullmatch(text) or _DECIMAL.fullmatch(text) or "\\" in text
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style="'" if unclear else None)


_Dumper.add_representer(str, _represent_text)


def dump(value: Any) -> str:
    return yaml.dump(
        value, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def merged(base: Any, changes: Any) -> Any:
    """`base` with `changes` in place of its values, section by section."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}
