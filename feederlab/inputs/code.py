"""The code that a controller is made of, found without running it, so that a change to it is noticed."""

import ast
import hashlib
import os
import shutil
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import cache_from_source, find_spec
from pathlib import Path

from feederlab.remote.program import command_words
from feederlab.scenario.controllers import BUILT_IN, EXEC, installed

_OWN = ("feederlab", "controllers", "plant")
_DATA = (".json", ".yaml", ".yml", ".toml", ".ini", ".csv", ".npy", ".npz", ".pkl", ".pt", ".onnx", ".zip")

_last_seen: dict[
    Path, bytes
] = {}  # the digest of each module when a controller that imports it was last loaded


def code_digest(controller: str) -> str:
    """Of feederlab's own source, and of a user's controller, which is named as on the command line."""
    files: list[Path] = []
    if controller.startswith(EXEC):  # the program, and each file that its command names
        program, *arguments = command_words(controller)
        named = filter(os.path.isfile, [str(shutil.which(program)), *arguments])
        files = [file for name in named if os.access(name, os.R_OK) for file in _files_behind(Path(name))]
    elif ".py" in controller:
        files = _files_behind(Path(controller.rpartition(":")[0]))
    elif controller not in BUILT_IN and controller in installed():
        module = installed()[controller].module
        package = module.partition(".")[0]
        for file in _module_files(module, _places_of(package)):
            files += _files_behind(file, package)
    return hashlib.sha256(_own_digest() + b"".join(map(_digest, files))).hexdigest()


def forget_if_changed(file: Path) -> None:
    """Lets a session that lasts, such as a notebook's, import a controller's modules again once one has changed."""
    digests = {path: _digest(path) for path in _files_behind(file)[1:] if path.suffix == ".py"}
    if any(_last_seen.get(path, digest) != digest for path, digest in digests.items()):
        for name, module in list(sys.modules.items()):
            if name != "__main__" and Path(getattr(module, "__dict__", {}).get("__file__") or "") in digests:
                del sys.modules[name]
        for path in digests:  # Python's own cache misses a change within the same second
            with suppress(OSError):
                Path(cache_from_source(str(path))).unlink()
    _last_seen.update(digests)


def _files_behind(file: Path, package: str = "") -> list[Path]:
    """`file`, the user's modules that it imports by whatever way round, and the data files that those name.

    Installed libraries are left out, but for the `package` that the file belongs to.
    """
    found, search = [file], [*_places_of(package), str(file.parent)]
    for source in found:  # which grows meanwhile
        for each in _named_in(source, search) if source.suffix == ".py" else ():
            library = not _libraries().isdisjoint(each.parents) and package not in each.parts
            if each not in found and not library and os.access(each, os.R_OK):
                found.append(each)
    return found


def _places_of(package: str) -> list[str]:
    """Where modules are looked for. A package that is installed for editing may lie outside `sys.path`."""
    spec = find_spec(package) if package else None
    homes = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [*(str(Path(home).parent) for home in homes), *sys.path]


def _named_in(source: Path, search: list[str]) -> Iterator[Path]:
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # which importing it will report
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(alias.name, search)
        elif isinstance(node, ast.ImportFrom):
            places = [str(folder) for folder in source.parents[node.level - 1 : node.level]] or search
            for alias in node.names:
                yield from _module_files(".".join(filter(None, (node.module, alias.name))), places)
        elif isinstance(node, ast.Constant) and isinstance(text := node.value, str):
            if text.endswith(_DATA):
                paths = (source.parent / text, Path(text).absolute())
                yield from filter(os.path.isfile, paths)  # unlike Path's, it does not raise on a long name
            elif text.replace(".", "_").isidentifier():  # perhaps for `import_module`
                yield from _module_files(text, [str(source.parent)])


def _module_files(name: str, search: list[str]) -> Iterator[Path]:
    """Of each package on the way to a dotted name, as far as that leads."""
    for part in name.split("."):
        if not (spec := PathFinder.find_spec(part, search)):
            return
        if spec.origin:
            yield Path(spec.origin).absolute()
        folders = (
            [Path(folder, part) for folder in search] if spec.submodule_search_locations is not None else []
        )
        search = [str(folder) for folder in folders]


@cache
def _libraries() -> frozenset[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return frozenset([*map(Path, folders), *_own_folders()])


def _own_folders() -> list[Path]:
    return [Path(__file__).parents[2] / name for name in _OWN]


@cache
def _own_digest() -> bytes:
    return b"".join(_digest(file) for folder in _own_folders() for file in sorted(folder.rglob("*.py")))


def _digest(file: Path) -> bytes:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").digest()
