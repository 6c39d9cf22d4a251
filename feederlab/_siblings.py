"""Keeps the internal packages apart from a user's own modules of the same names.

`plant`, `controllers` and `hil` are installed at the top level, and a user's script may well sit next to a
`controllers.py`. That file must stay theirs to import, and ours must still load. So when one of the names is
taken, our modules get an `__import__` that looks for all three under private aliases.
"""

import builtins
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

INTERNAL = ("plant", "controllers", "hil")
ALIAS = "_feederlab_"
ROOT = Path(__file__).resolve().parent.parent


def claim() -> None:
    if all(_is_ours(name) for name in INTERNAL):
        for name in INTERNAL:  # they are empty; this holds the names if the user changes folder later
            import_module(name)
    else:
        sys.meta_path.insert(0, _Finder())


def _is_ours(name: str) -> bool:
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve() == ROOT / name / "__init__.py")


def _import(
    name: str, scope: Any = None, local: Any = None, fromlist: Sequence[str] = (), level: int = 0
) -> Any:
    ours = level == 0 and name.partition(".")[0] in INTERNAL
    return builtins.__import__(ALIAS + name if ours else name, scope, local, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(("feederlab.", ALIAS)):
            return None
        if path is None:
            spec = spec_from_file_location(name, ROOT / name.removeprefix(ALIAS) / "__init__.py")
        else:
            spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec
