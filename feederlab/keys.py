"""The names in a result. This module is light, so that a scenario can be checked against it quickly."""

from typing import Any

Summary = dict[str, Any]  # the content of a summary.json

FORMAT_VERSION = 2

SEED = "seed"  # the one key of a sweep that is pure chance
FAMILIES = ("reserve", "discharge", "charge", "energy", "v_min", "v_max", "delivery")
BILL_TERMS = ("import", "wear", "lost_load", "off_schedule")  # of each interval; a run adds its stored energy
NOT_FIRM = ("voltage", "load", "import")  # why an interval may not be
TARGETS = ("lit", "served", "firm", "least_served")
LOADS = ("critical", "flexible")
# Each limit that the plant can find, and its cause in shortfalls.csv.
CAUSE_OF = {
    **dict.fromkeys(("refused", "rationed"), "refused"),
    **{name: name for name in ("battery_empty", "battery_power", "battery_failed")},
    **dict.fromkeys(("household_converter", "grid_converter"), "converter"),
    **dict.fromkeys(("thin_line", "cut_line"), "line"),
}
CAUSES = tuple(dict.fromkeys(CAUSE_OF.values()))
DRILL_FAULTS = ("line_cut", "battery_failure")
FAILED_TRANSIENTS = ("unsettled", "dark", "unstable")  # the outcomes in transients.csv that fail a verdict
LEAST_OWN_SHARE = 0.5  # of its decisions, for a controller to be credited with a result
# What a verdict may rest on: the keys of a summary's `caveats`, each with its words in the verdict.
CAVEATS = {
    "fallbacks": "decisions by a fallback",
    "starting_charge": "the starting charge",
    "plant_step": "a plant step that hides the swings",
    "ignored_settings": "ignored settings",
    "currency": "prices in two currencies",
}

_SECTIONS = {
    "": "format_version complete cut_short name seed start days intervals hours households",
    "weather": "source synthetic clouds filled_intervals",
    "reliability": "target delivered delivered_daylight ci daylight_ci intervals daylight_intervals kept sure "
    "verdict worst_family",
    "violations": " ".join(FAMILIES),
    "cost": "total per_day grid reserve curtailment degradation shedding stored_energy",
    "energy": "pv_available_wh pv_planned_wh pv_wh pv_counted_on grid_wh unscheduled_import_wh load_wh loss_wh "
    "charge_handover_wh unused_import_wh",
    "service": "lit served firm firm_daylight steady kept sure verdict least_served least_served_household "
    "critical_unserved_wh flexible_unserved_wh outage_h saidi_h saifi worst_household "
    "worst_household_unserved_wh v_min_pu v_max_pu clipped_intervals stale_intervals restarts restoration_h",
    "service.targets": "lit served firm",
    "service.ci": "lit served firm firm_daylight steady",
    "service.not_firm": " ".join(NOT_FIRM),
    "shortfalls": " ".join(f"{cause}_wh" for cause in CAUSES),
    "bill": "currency total per_day import wear lost_load off_schedule stored_energy",
    "equipment": "battery_life_years shortest_battery_life_years per_year price_per_kwh",
    "controller": "name forecaster decisions fallbacks solver_retries unkept_promises decision_ms_median "
    "decision_ms_max margin own_share first_fallback",
    "drill": "starts failed_starts worst_start survived_h critical_unserved_wh flexible_unserved_wh fallbacks "
    "lit served own_share first_fallback failed_transients fault worst",
    "transients": "events failed unsettled dark unstable shortage v_min_pu v_max_pu settle_ms dark_ms damping "
    "delay_limit_ms gain_limit",
    "transients.cure": "capacitance_uf delay_ms whole",
    "transients.worst": "time event household outcome",
    "audit": "steps islanded_steps unsolved_steps max_voltage_error_v max_power_error_w max_balance_error_w",
}
SUMMARY_KEYS = tuple(
    f"{section}.{key}".lstrip(".") for section, keys in _SECTIONS.items() for key in keys.split()
)
# Of each run of a study. A table's released columns keep their places, so these come after all others.
SERVICE_FIGURES = (
    *(
        "service.kept",
        "service.sure",
        "service.lit",
        "service.served",
        "service.firm",
        "service.firm_daylight",
    ),
    *(
        "bill.total",
        "bill.per_day",
        "bill.currency",
        "equipment.price_per_kwh",
        "equipment.battery_life_years",
        "weather.clouds",
    ),
    *("service.steady", "service.least_served", "energy.unused_import_wh", "controller.own_share"),
    *("transients.failed", "transients.v_min_pu"),
)
# A stored result may lack these, since they are newer than its format.
ADDED_KEYS = (
    *("service.steady", "energy.unused_import_wh", "bill.off_schedule"),
    *("controller.own_share", "controller.first_fallback", "drill.own_share", "drill.first_fallback"),
    *("drill.failed_transients", "drill.fault", "drill.worst"),
)
# Their keys depend on the run.
_OPEN_SECTIONS = (
    "bench.",
    "caveats.",
    "drill.survival.",
    "drill.worst.",
    "versions.",
    "reliability.ci.",
    "reliability.daylight_ci.",
)


def is_summary_key(key: str) -> bool:
    return key in SUMMARY_KEYS or key.startswith(_OPEN_SECTIONS)


def credited(own_share: float | None) -> bool:
    """Whether a controller made enough of its decisions to keep a target. None stands for not recorded."""
    return own_share is None or own_share >= LEAST_OWN_SHARE


def lookup(summary: Any, key: str) -> Any:
    """The value at a dotted key, with list items by number; None if there is none."""
    for part in key.split("."):
        if isinstance(summary, list):
            summary = dict(zip(map(str, range(len(summary))), summary, strict=True))
        summary = summary.get(part) if isinstance(summary, dict) else None
    return summary
