"""The report of a fit: measured against modelled."""

import numpy as np

from feederlab.display.figures import KeyFigure
from feederlab.fitting.findings import Fitted
from feederlab.fitting.law import Law
from feederlab.fitting.log import Log
from feederlab.fitting.storage import Storage
from feederlab.report.parts.marks import BLUE, GREY, INK, ORANGE, PURPLE, Spec, axis, faint
from feederlab.report.parts.page import Chart, Page, Row, Section, Table, Tone, Verdict
from feederlab.report.parts.thinning import rows_to_keep
from plant.arrays import Flags, Floats

_MOST_POINTS = 4000
_LABELS = {
    "capacity": "Capacity",
    "efficiency": "Efficiency",
    "standby_w": "Standby",
    "soc_error": "Error of the gauge",
    "curves.battery": "Curve",
}


def fit_page(fitted: Fitted, log: Log, storage: Storage | None, law: Law | None) -> Page:
    charts = [_charge(log, storage), _power(log, law)]
    sections = [Section("Measured and modelled", [chart for chart in charts if chart])]
    curves = [_law(log, law)] if law else []
    if len(fitted.efficiency) > 1:
        curves.append(_efficiency(fitted))
    if curves:
        sections.append(Section("Curves", curves))
    if fitted.untold:
        rows = [Row((keys, _sentence(reason))) for keys, reason in fitted.reasons()]
        table = Table("untold", "Left out of the kit file", ("Key", "Why"), rows, words=(0, 1))
        sections.insert(0, Section("What the log cannot tell", [table]))
    plate = log.plate
    return Page(
        name=fitted.name,
        kind="Fit",
        subject=f"{log.step_h.sum():.3g} h in {len(log):,} rows, of a kit rated {plate.capacity_wh:g} Wh and "
        f"{plate.power_w:g} W",
        description="Intervals are of 95 %, and take the meter's calibration and the gauge's scale as true.",
        badges=(),
        verdict=_verdict(fitted),
        sections=sections,
    )


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _verdict(fitted: Fitted) -> Verdict:
    told = fitted.told()
    tone: Tone = "unsure"
    if fitted.passed is False:
        text, tone = "The model fails on a part of the log that it was not fitted to", "bad"
    elif not told:
        text = "This log cannot tell any value of the kit"
    elif fitted.passed:
        text = "The model holds on a part of the log that it was not fitted to"
        tone = "good" if fitted.capacity and fitted.efficiency and fitted.standby_w else "unsure"
    else:
        text = "No model of the charge could be checked on this log"
    details = [(_LABELS[key], words) for key, words in told.items()]
    alerts: list[tuple[Tone, str, str]] = [("unsure", "Note", note) for note in fitted.notes]
    # The values of a model that failed its check are listed, but not in large type.
    figures = [] if fitted.passed is False else _figures(fitted)
    return Verdict(text, tone, details, alerts, [_sentence(fitted.check)], figures)


def _figures(fitted: Fitted) -> list[KeyFigure]:
    share, efficiency = fitted.efficiency[-1] if fitted.efficiency else (0.0, None)
    at = f", at {share * fitted.plate.power_w:.3g} W" * (len(fitted.efficiency) > 1)
    estimates = (
        ("capacity", fitted.capacity, 100, 1, "%", f" of the nameplate's {fitted.plate.capacity_wh:g} Wh"),
        ("efficiency", efficiency, 100, 1, "%", f" each way{at}"),
        ("standby_w", fitted.standby_w, 1, 2 + (fitted.plate.power_w < 10), "W", ""),
        ("soc_error", fitted.soc_error, 100, 1, "points", ", reported less true"),
    )
    figures = []
    for key, estimate, factor, decimals, unit, remark in estimates:
        if estimate:
            value, _, doubt = estimate.times(factor).text(decimals, unit).partition(" ")
            figures.append(KeyFigure(_LABELS[key], f"{value} {unit}", doubt + remark))
    return figures


def _line(log: Log, name: str, values: Floats, colour: str, **line: object) -> Spec:
    """Over time, broken at each gap."""
    gaps = np.flatnonzero(~log.joined)[1:]
    hours, values = np.insert(log.elapsed_h, gaps, log.elapsed_h[gaps]), np.insert(values, gaps, np.nan)
    missing = np.isnan(values)
    rows = rows_to_keep(values[None], missing & ~np.roll(missing, 1), _MOST_POINTS)
    look = {"color": colour, "width": 1.4, **line}
    return {"name": name, "mode": "lines", "x": hours[rows], "y": values[rows], "line": look}


def _dots(name: str, x: Floats, y: Floats, rows: Flags, colour: str, size: int = 4) -> Spec:
    some = np.flatnonzero(rows)[:: rows.sum() // _MOST_POINTS + 1]
    return {
        "name": name,
        "mode": "markers",
        "x": x[some],
        "y": y[some],
        "marker": {"color": colour, "size": size},
    }


def _over_time(log: Log, unit: str) -> Spec:
    hours = axis("Hours from the log's start", range=[0, log.elapsed_h[-1]])
    return {"xaxis": hours, "yaxis": axis(unit), "showlegend": True}


def _charge(log: Log, storage: Storage | None) -> Chart | None:
    read = ~np.isnan(log.soc)
    data = [_dots("Measured", log.elapsed_h, 100 * log.soc, read, GREY)] if read.any() else []
    layout, caption = _over_time(log, "%"), "No model was fitted."
    if storage:
        marks = storage.marks
        if not read.any() or np.isin(marks.soc, (0, 1)).all():
            everywhere = np.ones(len(marks.count), bool)
            data.append(
                _dots("Cut-offs", marks.mean(log.elapsed_h), 100 * marks.mean_soc, everywhere, INK, 9)
            )
        caption = (
            "The model runs on the measured power alone. It starts from the measured charge after each gap, jump "
            "or stay at a cut-off, and once a day."
        )
        if check := storage.check:
            caption += (
                " It was fitted without the shaded part, which is the worst of four that were left out in turn, and"
                " also starts anew there. The kit file's values come from the whole log."
            )
            span = {"x0": check.from_h, "x1": check.to_h, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
            look = {"fillcolor": faint(ORANGE, 0.2), "line": {"width": 0}, "showlegend": True}
            layout["shapes"] = [{"type": "rect", "name": "Not fitted to", **span, **look}]
        data.append(_line(log, "Modelled", 100 * np.clip(storage.soc, 0, 1), BLUE, width=2))
    return (
        Chart("charge", "State of charge", caption, {"data": data, "layout": layout}, 380) if data else None
    )


def _power(log: Log, law: Law | None) -> Chart:
    data = [_line(log, "Measured", log.battery_w, GREY)]
    if law:
        data.append(_line(log, "By its curve", law.share_at(log.bus_v) * log.plate.power_w, BLUE, dash="dot"))
    elif log.follows_setpoints:
        data.append(_line(log, "Asked", log.asked_w, BLUE, dash="dot"))
    return Chart(
        "power", "Power", "Positive in discharge.", {"data": data, "layout": _over_time(log, "W")}, 260
    )


def _law(log: Log, law: Law) -> Chart:
    volts = np.array([log.bus_v[law.free].min(), *law.volts, log.bus_v[law.free].max()])
    others = ~law.free & (log.bus_v >= volts[0]) & (log.bus_v <= volts[-1])
    curve = {"x": volts, "y": law.share_at(volts) * log.plate.power_w, "line": {"color": BLUE, "width": 2}}
    data = [
        _dots("Measured", log.bus_v, log.battery_w, law.free & ~law.left_out, GREY),
        _dots("Left out for the check", log.bus_v, log.battery_w, law.left_out, ORANGE),
        _dots("Empty, full or settling", log.bus_v, log.battery_w, others, PURPLE),
        {"name": "Modelled", "mode": "lines", **curve},
    ]
    layout = {"xaxis": axis("Bus voltage, V"), "yaxis": axis("W")}
    caption = "Rows in which an empty or full battery held the kit back play no part."
    return Chart("law", "Power against voltage", caption, {"data": data, "layout": layout}, 380, half=True)


def _efficiency(fitted: Fitted) -> Chart:
    trace = {
        "mode": "lines+markers",
        "x": [share * fitted.plate.power_w for share, _ in fitted.efficiency],
        "y": [100 * there.value for _, there in fitted.efficiency],
        "error_y": {"array": [100 * there.doubt for _, there in fitted.efficiency]},
        "line": {"color": BLUE},
    }
    layout = {"xaxis": axis("Power at the bus, W", rangemode="tozero"), "yaxis": axis("%")}
    caption = "Each way. It is taken as flat beyond the powers that the log holds."
    return Chart("efficiency", "Efficiency", caption, {"data": [trace], "layout": layout}, 380, half=True)
