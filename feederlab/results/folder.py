"""Choosing where results go, without ever overwriting an earlier one unasked or sharing a folder."""

import atexit
import datetime as dt
import itertools
import json
import os
import re
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from feederlab.errors import bad_input
from feederlab.keys import TARGETS
from feederlab.text import Note, as_ascii

DEFAULT_ROOT = Path("results")
# What the commands write. A folder that holds none of these is free to use, and only these are ever replaced.
OWN_FILES = (
    *("summary.json", "intervals.csv", "households.csv", "violations.csv", "events.csv", "report.html"),
    *("messages.jsonl", "compare.csv", "drill.csv", "drill_households.csv", "sweep.csv", "paper.json"),
    *("scenario.yaml", "commission.txt", "transients.csv", "worst_transient.csv", "worst_transient.cir"),
    *("shortfalls.csv", "worst.yaml", "improve.csv", "improved.yaml"),
    *(f"best_{target}.yaml" for target in TARGETS),
    *("league.csv", "league_scores.csv", "league_differences.csv"),
    *("league_scores.svg", "league_differences.svg"),
)
_WAITS_FOR_A_READER_S = (0.01, 0.05, 0.2, 0.0)  # after each try; a bench cannot wait long
RUNS = "runs"  # a study's folder for the results of its single runs
# The system's lock on this file is what counts, and ends with its process. So a file that a kill leaves means nothing.
LOCK_FILE = ".feederlab.lock"

_locks: dict[Path, Any] = {}  # by folder


def claim_folder(
    out: str | os.PathLike | None,
    name: str,
    overwrite: bool = False,
    resumes: Callable[[Path], bool] | None = None,
    also: Sequence[str] = (),
) -> Path:
    """`out`, or else a new folder under results/ that is named after `name` and the time.

    It is locked until `release_folder`, or the end of the process. `resumes` tells whether an earlier result
    in it is to be continued. `also` names files that this command writes beyond `OWN_FILES`.
    """
    try:
        folder = _new_folder(name) if out is None else Path(out).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder)
        try:
            if not (resumes and resumes(folder)):
                _clear(folder, overwrite, (*OWN_FILES, *also))
        except BaseException:
            release_folder(folder)
            raise
    except OSError as error:
        fault = f"results cannot be written there ({error.strerror})"
        raise bad_input(out or DEFAULT_ROOT, fault, "Choose another folder with --out.") from None
    return folder


def _lock(folder: Path) -> None:
    from filelock import FileLock, Timeout

    lock = FileLock(folder.absolute() / LOCK_FILE, blocking=False, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        fault = "it is in use by a run that is under way"
        raise bad_input(folder, fault, "Wait for that run or stop it, or choose another folder.") from None
    _locks[folder.absolute()] = lock


def release_folder(folder: Path) -> None:
    if lock := _locks.pop(folder.absolute(), None):
        with suppress(OSError):  # Windows refuses, and there the release removes it
            Path(lock.lock_file).unlink()
        lock.release()


@atexit.register
def _release_all() -> None:
    for folder in list(_locks):
        release_folder(folder)


def _new_folder(name: str) -> Path:
    stem = f"{safe_name(name)}-{dt.datetime.now():%Y%m%d-%H%M%S}"
    DEFAULT_ROOT.mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = DEFAULT_ROOT / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _clear(folder: Path, overwrite: bool, names: Sequence[str]) -> None:
    earlier = [folder / name for name in names if (folder / name).exists()]
    if earlier and not overwrite:
        fault = f"it already holds a result ({earlier[0].name})"
        raise bad_input(folder, fault, "Choose another folder, or add --overwrite to replace it.")
    for path in earlier:
        path.unlink()
    if earlier:
        for summary in folder.glob(f"{RUNS}/*/summary.json"):
            shutil.rmtree(summary.parent)
    if not os.access(folder, os.W_OK):
        raise PermissionError(13, "Permission denied")


def run_folders(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Where a comparison keeps each controller's result. Two names can have the same safe spelling."""
    found: dict[str, Path] = {}
    for place, name in enumerate(names, 1):
        path = folder / RUNS / safe_name(name)
        found[name] = path.with_name(f"{path.name}-{place}") if path in found.values() else path
    return found


def safe_name(name: str) -> str:
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # this system's file names lack some of its letters
        name = as_ascii(name)
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "run"


def write_whole(path: Path, text: str) -> None:
    """In one move, so that a kill leaves either the old file or the new one.

    Windows refuses that move while another program has the file open, which must not end a run.
    """
    draft = path.with_name(f".{path.name}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
    except OSError:
        with suppress(OSError):
            draft.unlink()  # on a full disk it holds the last of the room
        raise
    spare = path.with_name(f"{path.name}.new")
    for wait_s in _WAITS_FOR_A_READER_S:
        try:
            draft.replace(path)
            break
        except PermissionError:
            time.sleep(wait_s)
    else:
        try:
            path.write_bytes(draft.read_bytes())  # most readers allow this
        except PermissionError:
            shutil.move(draft, spare)
            warnings.warn(
                f"another program holds {path}, so the latest is in {spare.name}.", Note, stacklevel=2
            )
            return
        draft.unlink()
    spare.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_whole(path, json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False) + "\n")
