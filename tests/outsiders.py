"""Controllers in other processes, and the Python twin of docs/examples/keep.js."""

import shlex
import sys
import textwrap

import numpy as np
from benches import tool
from support import ROOT

from feederlab import Plan

BLACKOUT = {"outages": [{"day": 1, "at": "15:00", "hours": 8}], "battery.capacity_wh": 25}

# The body sees `message`, `n` and `count`, and may print and `continue`. Otherwise the answer is to do nothing.
_PROGRAM = """
import json, os, subprocess, sys, time
open(sys.argv[0] + ".pids", "a").write(f"{{os.getpid()}} ")
count = 0
for line in sys.stdin:
    message = json.loads(line)
    if message["type"] == "start":
        print(json.dumps({greeting}), flush=True)
        continue
    n, count, plan = message["n"], count + 1, {{"battery_w": 0}}
{body}
    print(json.dumps({{"n": n, "plan": plan}}), flush=True)
"""


def program(folder, body="pass", greeting='{"fields": ["soc"]}'):
    path = folder / "my controller.py"
    path.write_text(_PROGRAM.format(greeting=greeting, body=textwrap.indent(textwrap.dedent(body), "    ")))
    return "exec:" + shlex.join([sys.executable, "-S", "-u", str(path)])


def pids(folder):
    return [int(word) for word in (folder / "my controller.py.pids").read_text().split()]


def javascript():
    return "exec:" + shlex.join([tool("node"), str(ROOT / "docs/examples/keep.js")])


def keep(seen, keep_soc=0.8):
    """From the fields of a message, or those of an `Observation`."""
    soc, up = np.array(seen["soc"]), seen["grid_up"]
    allowed = np.where((soc > 0.5) | up, 1, 0)
    short_w = np.array(seen["critical_w"][0]) + allowed * seen["flexible_w"][0] - seen["pv_w"][0]
    battery_w = np.where((soc < keep_soc) & up, np.minimum(short_w, -2), short_w)
    return {"battery_w": battery_w.tolist(), "flexible_allowed": allowed.tolist()}


class Keep:
    FIELDS = ("grid_up", "soc", "pv_w", "critical_w", "flexible_w")

    def __init__(self, keep_soc=0.8):
        self.keep_soc = keep_soc

    def plan(self, seen):
        return Plan(**keep({name: getattr(seen, name) for name in self.FIELDS}, self.keep_soc))
