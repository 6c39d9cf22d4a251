"""What a controller in another process adds to a decision, against the same controller as a class."""

import shlex
import sys
from collections.abc import Sequence

import feederlab
from benchmarks.tools import Figures, scenario

DAYS = 14
_IDLE = """
import json, sys
for line in sys.stdin:
    n = json.loads(line).get("n")
    print(json.dumps({"n": n, "plan": {"battery_w": 0}} if n else json.loads(sys.argv[1])), flush=True)
"""
_ASKING = {
    "three fields": '{"fields": ["grid_up", "soc", "pv_w"]}',
    "all fields": "{}",
}


class Idle:
    def plan(self, seen: feederlab.Observation) -> feederlab.Plan:
        return feederlab.Plan(0.0)


def measure(assignments: Sequence[str]) -> Figures:
    village = scenario(assignments, {"days": DAYS})
    inside_ms = feederlab.run(village, controller=Idle)["controller.decision_ms_median"]
    yield "A class that does nothing, median", f"{inside_ms:.2f} ms"
    for label, greeting in _ASKING.items():
        result = feederlab.run(
            village, controller="exec:" + shlex.join([sys.executable, "-c", _IDLE, greeting])
        )
        assert not result["controller.fallbacks"]
        yield (
            f"Added by a program that asks for {label}",
            f"{result['controller.decision_ms_median'] - inside_ms:.2f} ms",
        )
