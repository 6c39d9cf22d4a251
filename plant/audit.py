"""pandapower as the independent judge of the plant's power flow.

A DC feeder is exactly an AC one with no reactance and no reactive power, with the DC voltage as the
line-to-line voltage. Only the currents differ, by √3.
"""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from plant.arrays import Floats
from plant.feeder import Feeder
from plant.steps import Steps
from plant.village import Village


@dataclass(frozen=True)
class Audit:
    """The worst disagreement; None where no live step was sampled."""

    steps: int
    islanded_steps: int
    unsolved_steps: int
    max_voltage_error_v: float | None
    max_power_error_w: float | None


@cache
def _empty_net() -> Any:
    """Making one takes fifteen times as long as copying it, and a study audits hundreds of runs."""
    import pandapower as pp

    return pp.create_empty_network(sn_mva=1e-3)


def to_pandapower(feeder: Feeder, names: Iterable[str] | None = None, ohm_per_km: float = 8.0) -> Any:
    """The feeder as a pandapower net, with its root as the slack bus and a load for each household."""
    import pandapower as pp

    net = deepcopy(_empty_net())
    pp.create_buses(net, len(feeder.buses), vn_kv=feeder.voltage_v / 1000, name=list(feeder.buses))
    pp.create_ext_grid(net, 0)
    if len(feeder.buses) > 1:
        near, far = feeder.line_ends.T
        pp.create_lines_from_parameters(
            net, near, far, feeder.line_ohm / ohm_per_km, ohm_per_km, 0.0, 0.0, 1.0, name=feeder.line_ids
        )
    labels = list(names or (feeder.buses[bus] for bus in feeder.household_bus))
    pp.create_loads(net, feeder.household_bus, p_mw=0.0, name=labels)
    return net


def solve_in_pandapower(net: Any, root_pu: float, injection_w: Floats) -> tuple[Floats, float]:
    """Bus voltages in p.u., and the power that the root has to supply."""
    import pandapower as pp

    net.ext_grid["vm_pu"] = root_pu
    net.load["p_mw"] = -injection_w / 1e6
    pp.runpp(
        net, init="flat", tolerance_mva=1e-10, numba=False, calculate_voltage_angles=False, max_iteration=30
    )
    return net.res_bus.vm_pu.to_numpy(), float(net.res_ext_grid.p_mw.iloc[0]) * 1e6


def audit(village: Village, sample: Iterable[Steps]) -> Audit:
    """Solve the last of each sample's steps again, from the households' injections and the root's voltage."""
    from pandapower import LoadflowNotConverged

    nets: dict[Village, Any] = {}
    nominal_v = village.feeder.voltage_v
    errors_v, errors_w, islanded, unsolved = [], [], 0, 0
    for steps in sample:
        faults, total, injection_w = steps.faults[-1], steps.feeder[-1], steps.home["injection_w"][-1]
        for section, part in village.parts(faults.lines):
            bus_v = steps.bus_v[-1, section.buses]
            if len(bus_v) == 1 or not bus_v[0]:
                continue
            if part not in nets:
                nets[part] = to_pandapower(part.feeder)
            try:
                bus_pu, root_w = solve_in_pandapower(
                    nets[part], bus_v[0] / nominal_v, injection_w[section.households]
                )
            except LoadflowNotConverged:
                unsolved += 1
                continue
            grid_w = float(total["grid_w"] - total["grid_loss_w"]) if section.has_busbar else 0.0
            errors_v.append(float(np.abs(bus_pu * nominal_v - bus_v).max()))
            errors_w.append(abs(root_w - grid_w))
            islanded += not (faults.grid_up and section.has_busbar)
    return Audit(len(errors_v), islanded, unsolved, max(errors_v, default=None), max(errors_w, default=None))
