"""From a log on disk to a kit file and its report."""

import json
import math
from pathlib import Path

from feederlab.errors import bad_input
from feederlab.fitting.bench_log import read_bench_log
from feederlab.fitting.csv_log import Hints, read_csv_log
from feederlab.fitting.estimates import estimate
from feederlab.fitting.findings import Fitted
from feederlab.fitting.gauge import with_true_sign
from feederlab.fitting.kit_file import kit_text
from feederlab.fitting.log import Log, Nameplate
from feederlab.fitting.page import fit_page
from feederlab.report.parts.page import render
from feederlab.results.folder import write_whole
from feederlab.text import read_text


def fit_log(
    log: Path,
    out: Path,
    capacity_wh: float | None = None,
    power_w: float | None = None,
    *,
    soc_min: float | None = None,
    soc_max: float | None = None,
    device: str | None = None,
    hints: Hints | None = None,
    overwrite: bool = False,
) -> Fitted:
    """Write the kit file that a log supports, and its report beside it. Raises `InputError`.

    Args:
        log: A table, a bench's result folder, or a folder with a `log.csv`. That folder may give the next four
            arguments as the keys of a `nameplate.json`.
        out: The kit file. The report gets the same name, ending in `.html`.
        capacity_wh, power_w: The nameplate, of which the file's values are shares.
        soc_min, soc_max: The true charges at which the kit cuts off, as a scenario's `battery` gives them.
        device: The household, for a bench with several kits.
        hints: How to read a table.
        overwrite: Whether an earlier kit file and report may be replaced.
    """
    report, hints = _claim(out, log, overwrite), hints or Hints()
    plate = {"capacity_wh": capacity_wh, "power_w": power_w, "soc_min": soc_min, "soc_max": soc_max}
    given = {key: value for key, value in plate.items() if value is not None}
    rows = with_true_sign(_read(log, given, device, hints), hints.reverse_sign)
    fitted = Fitted(rows.name, rows.plate, out, report, notes=list(rows.notes))
    storage, law = estimate(rows, fitted)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_whole(report, render(fit_page(fitted, rows, storage, law)))
        write_whole(out, kit_text(fitted))
    except OSError as error:
        raise bad_input(out, f"it cannot be written ({error.strerror})", "Choose another place.") from None
    return fitted


def _claim(out: Path, log: Path, overwrite: bool) -> Path:
    """The report's path, once both files may be written."""
    if out.suffix.lower() not in (".yaml", ".yml") or out.is_dir():
        raise bad_input(out, "this is no name for a kit file", "Give --out a file's name, such as kit.yaml.")
    report = out.with_suffix(".html")
    for path in (out, report):
        if path.resolve() in [each.resolve() for each in (log, log / "scenario.yaml", log / "report.html")]:
            raise bad_input(path, "this belongs to the log being read", "Choose another name with --out.")
        if path.exists() and not overwrite:
            raise bad_input(path, "this file exists already", "Choose another name, or add --overwrite.")
    return report


def _read(log: Path, given: dict[str, float], device: str | None, hints: Hints) -> Log:
    if not log.exists():
        raise bad_input(log, "there is no such file or folder", "Check the path.")
    characterised = (log / "log.csv").is_file()
    if log.is_dir() and not characterised:
        if hints != Hints():
            fault = "the options that say how to read a table do not apply to a bench's folder"
            raise bad_input(log, fault, "Leave them out.")
        return read_bench_log(log, device, _checked(given))
    if characterised:
        given, log = _stored_nameplate(log / "nameplate.json") | given, log / "log.csv"
    if not given.keys() >= {"capacity_wh", "power_w"}:
        fault = "a kit file gives shares of the nameplate, and the log does not say what that is"
        raise bad_input(log, fault, "Give it, as in --capacity-wh 60 --power-w 20.")
    return read_csv_log(log, Nameplate(**_checked(given)), hints, characterised)


def _stored_nameplate(path: Path) -> dict[str, float]:
    if not path.is_file():
        return {}
    text = read_text(path, 10_000)
    try:
        stored = json.loads(text)
        return {key: float(stored[key]) for key in ("capacity_wh", "power_w", "soc_min", "soc_max")}
    except (ValueError, KeyError, TypeError):
        remedy = "Remove it, and give --capacity-wh and --power-w."
        raise bad_input(path, "it is not as feederlab writes it", remedy) from None


def _checked(given: dict[str, float]) -> dict[str, float]:
    for key, value in given.items():
        option = f"--{key.replace('_', '-')}"
        if key.startswith("soc") and not 0 <= value <= 1:
            raise bad_input(option, f"{value:g} is not a fraction", "Give one from 0 to 1, such as 0.2.")
        if not key.startswith("soc") and not 0 < value < math.inf:
            raise bad_input(option, f"{value:g} is not a size", "Give a number above zero.")
    if given.get("soc_min", 0) >= given.get("soc_max", 1):
        raise bad_input("--soc-min", "it is not below --soc-max", "Lower the one or raise the other.")
    return given
