"""A user's controller in Python: finding it, and building it with its options."""

import copy
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from feederlab.errors import InputError, bad_input, suggest
from feederlab.inputs.code import forget_if_changed
from feederlab.scenario.controllers import installed

_folders: set[Path] = set()  # of the controllers' files that have been imported


@dataclass(frozen=True)
class FoundClass:
    given: Any  # a class, a function that returns a controller, or a controller
    label: str
    file: Path | None = None

    def takes(self, options: Collection[str]) -> set[str]:
        """Those of the `options` that it can be built with."""
        keywords = self._keywords()
        return {name for name in options if keywords is None or name in keywords}

    def build(self, options: Mapping[str, Any]) -> Any:
        for name in (name for name in options if not self.takes([name])):
            remedy = suggest(name, known) if (known := self._keywords()) else "Remove it."
            if not self._is_factory():
                remedy = "Pass its class, and not an object that is built already."
            raise bad_input(f"controller.options.{name}", f"{self.label} takes no such option", remedy)
        controller = self.given
        if self._is_factory():
            doing = f"building it with {'controller.options' if options else 'no arguments'}"
            controller = _guarded(partial(self.given, **copy.deepcopy(options)), self.label, doing)
        if not callable(getattr(controller, "plan", None)):
            remedy = "Give it `def plan(self, observation) -> feederlab.Plan`."
            raise bad_input(self.label, "it has no plan method", remedy)
        return controller

    def _is_factory(self) -> bool:
        return isinstance(self.given, type) or (callable(self.given) and not hasattr(self.given, "plan"))

    def _keywords(self) -> list[str] | None:
        """None if it takes any."""
        if not self._is_factory():
            return []
        try:
            parameters = inspect.signature(self.given).parameters.values()
        except ValueError:  # a compiled class need not have one
            return None
        if any(each.kind == each.VAR_KEYWORD for each in parameters):
            return None
        return [each.name for each in parameters]


def find_class(choice: Any) -> FoundClass:
    """From "FILE.py:CLASS", an entry point's name, or the thing itself."""
    if not isinstance(choice, str | os.PathLike):
        named = choice if isinstance(choice, type) or inspect.isfunction(choice) else type(choice)
        return FoundClass(choice, named.__name__)
    if choice in installed():
        return FoundClass(_guarded(installed()[str(choice)].load, str(choice), "loading it"), str(choice))
    path, name = class_file(str(choice)), str(choice).rpartition(":")[2]
    place = f"--controller {choice}"
    # Under a name of its own, so that a file called controllers.py replaces nothing.
    module_spec = spec_from_file_location(f"feederlab_user_{path.stem}", path)
    assert module_spec is not None and module_spec.loader is not None
    module = sys.modules[module_spec.name] = module_from_spec(module_spec)
    _import_from(path.parent)
    forget_if_changed(path)
    _guarded(partial(module_spec.loader.exec_module, module), place, "importing it")
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if hasattr(value, "plan")]
        remedy = suggest(name, classes) if classes else "Define a class with a plan method."
        raise bad_input(place, f"{path.name} has no {name}", remedy)
    return FoundClass(getattr(module, name), f"{path.name}:{name}", path)


def class_file(spec: str) -> Path:
    """That of "FILE.py:CLASS"."""
    place, file = f"--controller {spec}", spec.rpartition(":")[0]
    if not file.endswith(".py"):
        raise bad_input(place, "it names no class", f"Write it as {spec}:ClassName.")
    if not (path := Path(file).expanduser().resolve()).is_file():
        raise bad_input(place, f"there is no file {path}", "Check the path.")
    return path


def _import_from(folder: Path) -> None:
    """Lets a controller import the modules beside it, also where another controller has some of the same names."""
    others = _folders - {folder}
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        rivals = (folder / file.relative_to(other) for other in others.intersection(file.parents))
        if name != "__main__" and any(rival != file and rival.exists() for rival in rivals):
            del sys.modules[name]
    rival_places = [sys.path.index(str(other)) for other in others if str(other) in sys.path]
    place = min(rival_places, default=len(sys.path))
    if str(folder) not in sys.path[:place]:
        sys.path.insert(place, str(folder))
    _folders.add(folder)


def _guarded(action: Callable[[], Any], place: str, doing: str) -> Any:
    try:
        return action()
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # the user's code
        frame = traceback.extract_tb(error.__traceback__)[-1]
        theirs = frame.filename != __file__ and not frame.filename.startswith("<")
        where = f" at {Path(frame.filename).name}, line {frame.lineno}" if theirs else ""
        raise bad_input(
            place, f"{doing} raised {type(error).__name__}: {error}{where}", "Correct that first."
        ) from None
