"""One run of a study as plain data, so that a worker with no shared disk can do it."""

import hashlib
import json
import tempfile
import threading
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from feederlab.errors import InputError
from feederlab.inputs.classes import class_file
from feederlab.inputs.code import code_digest
from feederlab.scenario.checks import input_files
from feederlab.scenario.controllers import changes_for, is_own, is_remote
from feederlab.scenario.load import Scenario, load, to_data

# A worker may have several threads, but a run holds the interpreter and CVXPY keeps global state.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    values: dict[str, Any]  # of the varied keys
    scenario: dict[str, Any]
    controller: str | None  # as on the command line; None for the scenario's own
    files: dict[str, str]  # the SHA-256 of each path that the two above name
    refusal: str = ""  # why these values make no valid scenario
    code: str = ""  # a digest of what does not travel with the job: feederlab, and the controller's modules

    @cached_property
    def key(self) -> str:
        """The same for the same run, wherever its files lie."""
        content = _with_paths([self.values, self.scenario, self.controller, self.code], self.files)
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:16]


class JobMaker:
    """Makes the jobs of one controller, which is named as on the command line. None is each scenario's own."""

    def __init__(self, scenario: Scenario, controller: str | None) -> None:
        self.own = bool(controller and is_own(controller))  # whether no scenario could name it
        self._controller, self._files, self._tried = controller, [], not self.own
        if controller and self.own and not is_remote(controller):
            file = class_file(controller)
            self._controller, self._files = f"{file}:{controller.rpartition(':')[2]}", [file]
        elif controller and not self.own:
            scenario.changed(changes_for(controller, scenario.controller))  # which refuses an unknown name
        self._code_digest = cache(code_digest)
        self._file_digest = cache(lambda path: hashlib.sha256(path.read_bytes()).hexdigest())

    def job(self, scenario: Scenario, values: dict[str, Any]) -> Job:
        """`values` are what sets this run apart from the study's others."""
        if not self._tried:  # so that a faulty controller is refused before any result is replaced
            from feederlab.setup.control import choose_controller

            choose_controller(scenario, self._controller)
            self._tried = True
        files = {str(path): self._file_digest(path) for path in (*input_files(scenario), *self._files)}
        code = self._code_digest(self._controller or scenario.controller.name)
        return Job(values, to_data(scenario), self._controller, files, code=code)


def run_job(job: Job, *contents: bytes) -> dict[str, Any]:
    """The run's summary, or {"error": why}. `contents` are those of `job.files`, in order."""
    from feederlab.runs.simulate import simulate
    from feederlab.setup.prepare import prepare

    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="feederlab-") as scratch:
        moved = {}
        for number, (path, content) in enumerate(zip(job.files, contents, strict=True)):
            if hashlib.sha256(content).hexdigest() != job.files[path]:
                return {"error": f"{path} changed while the runs were under way. Run the command again."}
            # Either kind of slash: the client may run on another system.
            copy = Path(scratch, f"input{number}", path.replace("\\", "/").rpartition("/")[2])
            copy.parent.mkdir()
            copy.write_bytes(content)
            moved[path] = str(copy)
        scenario, controller = _with_paths([job.scenario, job.controller], moved)
        try:
            return simulate(prepare(load(None, scenario), controller), Path(scratch)).summary
        except Exception as error:  # it costs this row alone
            text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            for path, local in moved.items():
                text = text.replace(local, path)
            return {"error": text}


def _with_paths(node: Any, new: dict[str, str]) -> Any:
    if isinstance(node, dict):
        return {key: _with_paths(item, new) for key, item in node.items()}
    if isinstance(node, list):
        return [_with_paths(item, new) for item in node]
    if isinstance(node, str):
        file, colon, name = node.rpartition(":")
        return new[file] + colon + name if file in new else new.get(node, node)
    return node
