"""What a verdict rests on, as far as only the run can show it. `setup/caveats.py` has what is known before."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controllers.supervisor import Decision
from feederlab.keys import CAVEATS, Summary, credited
from feederlab.results.headlines import counted, percent, resting_on
from feederlab.scenario.schema import Targets
from plant.village import Village

# Of the energy served. Less than this is the chance of the hour at which a run ends, unless it decides a target.
BORROWED_SHARE = 0.05


@dataclass
class Authorship:
    """How many of some decisions were the controller's own."""

    decisions: int = 0
    fallbacks: int = 0
    first_fallback: str | None = None

    def add(self, decision: Decision) -> None:
        self.decisions += 1
        if decision.fallback:
            self.fallbacks += 1
            self.first_fallback = self.first_fallback or decision.fallback

    def figures(self) -> dict[str, Any]:
        own_share = 1 - self.fallbacks / self.decisions if self.decisions else None
        return {"fallbacks": self.fallbacks, "own_share": own_share, "first_fallback": self.first_fallback}


def starting_charge(
    borrowed_wh: float, sums: Mapping[str, float], village: Village, targets: Targets
) -> dict[str, str]:
    """A caveat, if the run lived on stored energy that neither sun nor grid could have put back.

    `sums` are the columns of intervals.csv, each times its hours.
    """
    spare_wh = sums["pv_available_w"] - sums["pv_w"]
    spare_wh += village.grid_w * sums["grid_up"] - (sums["grid_w"] * village.grid_efficiency)
    short_wh, served_wh = borrowed_wh - spare_wh, sums["load_w"] - sums["converter_loss_w"]
    demand_wh = served_wh + sums["critical_unserved_w"] + sums["flexible_unserved_w"]
    decisive = served_wh - short_wh < targets.served * demand_wh <= served_wh
    if min(short_wh, served_wh) < 1e-3 or not (decisive or short_wh > BORROWED_SHARE * served_wh):
        return {}
    return {
        "starting_charge": f"the run lived on its starting charge: the batteries fell by {borrowed_wh:,.0f} Wh, "
        f"which is {percent(min(borrowed_wh / served_wh, 1.0), 0)} of the energy served, and neither sun nor grid "
        "could put that back. Run more days, or lower battery.soc_start, to see what lasts"
    }


def qualify(summary: Summary) -> None:
    """Completes a run's `caveats`, adds them to its notes, and makes its verdicts own up to them."""
    control, service, drill = summary["controller"], summary["service"], summary.get("drill")
    caveats = dict(summary["caveats"])
    stretches = [(control, "")] + ([(drill, " in the blackouts")] if drill else [])
    if failures := [_fallbacks(control["name"], own, where) for own, where in stretches if own["fallbacks"]]:
        caveats["fallbacks"] = ". ".join(failures)
    summary["caveats"] = caveats = {kind: caveats[kind] for kind in CAVEATS if kind in caveats}
    summary["notes"] = list(dict.fromkeys([*summary["notes"], *caveats.values()]))
    if not credited(control["own_share"]):
        made = percent(control["own_share"], 0)
        verdict = f"credited to nobody, as {control['name']} made {made} of its decisions"
        for section in (service, summary["reliability"]):
            section |= {"kept": False, "sure": False, "verdict": verdict}
        service["verdict"] += f"; the first fallback was {control['first_fallback']}"
    elif service["kept"]:
        service["verdict"] += resting_on(caveats)
        service["sure"] &= caveats.keys().isdisjoint(("starting_charge", "plant_step"))


def _fallbacks(name: str, figures: Mapping[str, Any], where: str) -> str:
    return (
        f"{name} made {percent(figures['own_share'])} of its decisions{where}, and a fallback made "
        f"{counted(figures['fallbacks'], 'decision')}; the first fallback was {figures['first_fallback']}"
    )
