"""One control interval, judged.

Service and bill come from the plant's measurements and the command: the load that it allowed, and the import that
it scheduled. The paper's reliability and cost also read the reserve and the PV that the plan declares.
"""

from dataclasses import dataclass

import numpy as np

from controllers.prices import Prices, Tariff
from feederlab.cosim.interval import Interval
from feederlab.scoring.bill import bill_terms
from feederlab.scoring.cost import cost_terms
from feederlab.scoring.families import Violation, violations
from feederlab.scoring.service import Light, light, unused_import_w
from plant.arrays import Floats
from plant.signals import Batteries
from plant.steps import Means
from plant.village import Village

INTERVAL_COLUMNS = (
    *("daylight", "weather_filled", "grid_up", "pv_planned_w", "pv_available_w", "reserve_w", "pv_w"),
    *("battery_w", "grid_w", "load_w", "loss_w", "stored_wh", "v_min_pu", "v_max_pu"),
    *("critical_unserved_w", "flexible_unserved_w", "ok", "converter_loss_w", "interface_error_w"),
    *("unscheduled_import_w", "cost", "fallback", "clipped", "stale"),
    *("firm", "bill", "import_per_kwh", "discharge_w", "flexible_tripped_w", "wanting_light", "dark"),
    *("steady", "unused_import_w"),
)
HOUSEHOLD_COLUMNS = (
    *("battery_w", "soc", "v_pu", "setpoint_w", "reserve_w", "asked_w", "pv_available_w", "pv_w"),
    *("critical_w", "flexible_w", "critical_unserved_w", "flexible_unserved_w", "stale", "soc_reported"),
)


@dataclass(frozen=True, eq=False)
class Score:
    interval: Interval
    hours: float  # less than a control interval for the last one of a run that was cut short
    means: Means
    row: dict[str, float]  # INTERVAL_COLUMNS, and more
    values: Floats  # INTERVAL_COLUMNS
    households: Floats  # a row for each of HOUSEHOLD_COLUMNS
    violations: list[Violation]
    cost_terms: Floats
    bill_terms: Floats
    light: Light
    not_firm: tuple[str, ...]


class Scorer:
    def __init__(
        self,
        village: Village,
        prices: Prices,
        tariff: Tariff,
        step_s: float,
        control_s: float,
        batteries: Batteries,
    ) -> None:
        self.village, self.prices, self.tariff, self.step_h = village, prices, tariff, step_s / 3600
        self._interval_min = control_s / 60
        self._batteries = batteries  # as the last interval left them

    def score(self, interval: Interval) -> Score:
        village, steps = self.village, interval.steps
        means = steps.means
        found: list[Violation] = []
        cost, planned_w, count = np.zeros(5), np.zeros((3, len(village))), len(steps)
        for decision, part in interval.parts():
            hours, weight = len(part) * self.step_h, len(part) / count
            found += violations(village, decision, self._batteries, part, hours)
            cost += cost_terms(self.prices, decision.reserve_w, interval.utility, part, hours)
            planned_w += weight * np.array([decision.pv_w, decision.reserve_w, decision.command.battery_w])
            self._batteries = part.batteries

        total, nominal_v = means.total, village.feeder.voltage_v
        converter_w = total["converter_loss_w"] + total["grid_loss_w"]
        pv_planned_w, reserve_w, _ = np.add.reduce(planned_w, axis=1).tolist()
        lights, causes, length_h = light(steps), means.not_firm(village), count * self.step_h
        row = self._billed(interval) | {
            "daylight": interval.sky.daylight,
            "weather_filled": interval.sky.filled,
            "pv_planned_w": pv_planned_w,
            "reserve_w": reserve_w,
            "load_w": total["critical_w"] + total["flexible_w"] + converter_w,
            "loss_w": total["line_loss_w"],
            "stored_wh": float(self._batteries.stored_wh.sum()),
            "v_min_pu": means.extremes_v[0] / nominal_v,
            "v_max_pu": means.extremes_v[1] / nominal_v,
            "ok": not found,
            "converter_loss_w": converter_w,
            "cost": sum(cost.tolist()),
            "fallback": any(decision.fallback for _, decision in interval.decisions),
            "clipped": total["clipped"] > 0,
            "stale": total["stale"] > 0,
            "firm": not causes,
            "steady": causes in ((), ("import",)),
            "wanting_light": np.count_nonzero(lights.wanted) / count,
            "dark": np.count_nonzero(lights.dark) / count,
        }
        bill = bill_terms(self.tariff, row, length_h)
        row["bill"] = sum(bill.tolist())
        last = steps.home[-1]
        home = means.home | {
            "soc": last["soc"],
            "soc_reported": last["soc_reported"],
            "v_pu": means.home["household_v"] / nominal_v,
            "setpoint_w": planned_w[2],
            "reserve_w": planned_w[1],
            "stale": means.home["stale"] > 0,
        }
        households = np.array([home[name] for name in HOUSEHOLD_COLUMNS])
        values = np.array([row[name] for name in INTERVAL_COLUMNS])
        return Score(interval, length_h, means, row, values, households, found, cost, bill, lights, causes)

    def bill(self, interval: Interval) -> float:
        """What `score` will give as the bill, for a caller who cannot wait for the rest. It changes nothing."""
        return sum(
            bill_terms(self.tariff, self._billed(interval), len(interval.steps) * self.step_h).tolist()
        )

    def _billed(self, interval: Interval) -> dict[str, float]:
        """The plant's totals, and the rest of what the bill reads."""
        steps, sky = interval.steps, interval.sky
        total, count = steps.means.total, len(steps)
        return total | {
            "unscheduled_import_w": total["unscheduled_w"],
            "unused_import_w": sum(
                len(part) / count * unused_import_w(part, decision.command.grid_w)
                for decision, part in interval.parts()
            ),
            "import_per_kwh": self.tariff.day_from(sky.minute, self._interval_min, sky.weekday)[0],
            "discharge_w": np.maximum(steps.home["battery_w"], 0.0).sum() / count,
        }
