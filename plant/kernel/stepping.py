"""One island through the steps of an interval: the kernel's entry point."""

import math
from collections.abc import Callable

from plant.arrays import Floats
from plant.curves import BATTERY_GAIN, EVEN_GAIN
from plant.kernel.battery import deliver, power_range_w, state_of_charge
from plant.kernel.compiler import compilable
from plant.kernel.devices import INTERFACE_W, respect_port
from plant.kernel.limits import find_limits
from plant.kernel.powerflow import solve
from plant.kernel.tables import BATTERY, CRITICAL, FLEXIBLE, PV, WRITE_OFF, Row, Table

ROUNDING = 1e-3  # a solver's last digits are not worth recording as a clipped command
LEAST_SUPPLY_W = 1e-6  # with less, an island has no operating point: it has collapsed


def make_entry(digest: str) -> Callable[..., None]:
    def take_steps(
        islands: Table,
        homes: Table,
        nodes: Table,
        links: Table,
        pv_w: Floats,
        critical_w: Floats,
        flexible_w: Floats,
        home_steps: Table,
        feeder_steps: Table,
        bus_v: Floats,
    ) -> None:
        """The arguments after `links` have a row for each step. The last three start as zeros, and are filled."""
        _ = digest  # see `compiled`
        island = islands[0]
        clipped, island.dead = _obey(island, homes, nodes), True
        for home in homes:
            island.dead &= home.dead > 0
        for step in range(len(feeder_steps)):
            supply_w, island.no_battery = island.grid_rating_w, True
            for home in homes:
                at = (step, home.column)
                supply_w += _offer(island, home, pv_w[at], critical_w[at], flexible_w[at])
            if not island.warm:
                _start_from_plan(island, homes, nodes)
            solved = supply_w >= LEAST_SUPPLY_W and solve(island, homes, nodes, links)
            island.warm = solved and (not island.dead or _can_restart(island, homes, nodes))
            island.dead = not island.warm
            feeder_steps[step].spare_w += find_limits(island, homes, nodes, links, solved, home_steps[step])
            for home in homes:
                at = (step, home.column)
                _record_household(
                    island, home, nodes[home.node].v, critical_w[at], flexible_w[at], home_steps[at]
                )
            for node in nodes:
                bus_v[step, node.bus] = node.v * island.warm
            total = feeder_steps[step]
            total.unsolved += supply_w >= LEAST_SUPPLY_W and not solved
            total.clipped = int(total.clipped) | clipped
            _record_island(island, nodes, links, total)

    return take_steps


@compilable
def _accepted(asked: float, low: float, high: float, instead_of_nan: float) -> tuple[float, int]:
    """A value within its limits, and 1 if it was not."""
    taken = instead_of_nan if math.isnan(asked) else min(max(asked, low), high)
    return taken, 0 if abs(taken - asked) < ROUNDING else 1


@compilable
def _obey(island: Row, homes: Table, nodes: Table) -> int:
    """Brings the command within physical limits and sets each battery's droop. Returns the bits of what it clipped."""
    nominal_v, ratings_w, shares = island.nominal_v, 0.0, 0.0
    island.setpoint_w, clipped = _accepted(island.setpoint_w, 0.0, island.grid_rating_w, 0.0)
    clipped = clipped * 16 * int(island.grid_up)
    for home in homes:
        home.setpoint_w, setpoint = _accepted(home.setpoint_w, -home.rating_w, home.rating_w, 0.0)
        home.droop_share, share = _accepted(home.droop_share, 0.0, 1.0, 0.0)
        home.planned_v, planned = _accepted(
            home.planned_v, island.lowest_plan_v, island.highest_plan_v, nominal_v
        )
        home.flexible_allowed, allowed = _accepted(home.flexible_allowed, 0.0, 1.0, 1.0)
        clipped |= setpoint + 2 * share + 4 * planned + 8 * allowed
        ratings_w, shares = ratings_w + home.rating_w * home.obeys, shares + home.droop_share * home.obeys
    for home in homes:
        if math.isnan(home.reported_w):
            weight_w = home.rating_w
            if shares > 0:
                weight_w = EVEN_GAIN * weight_w + (1 - EVEN_GAIN) * ratings_w * home.droop_share / shares
            home.droop_w_per_v = -BATTERY_GAIN * weight_w / nominal_v
            home.droop_offset_w = home.setpoint_w - home.droop_w_per_v * home.planned_v
        else:  # a kit's report stands in for the droop, around the voltage at which the kit was asked
            home.droop_w_per_v = -INTERFACE_W / (0.001 * nominal_v)
            home.droop_offset_w = home.reported_w - home.droop_w_per_v * nodes[home.node].v
    return clipped


@compilable
def _offer(island: Row, home: Row, pv_w: float, critical_w: float, flexible_w: float) -> float:
    """Sets what each device can do in this step, and returns the most that the household can supply."""
    home.high_w[PV] = pv_w * home.panels
    home.low_w[FLEXIBLE] = -flexible_w * home.flexible_allowed
    home.refused_w = flexible_w + home.low_w[FLEXIBLE]
    home.low_w[CRITICAL] = -critical_w - home.port_standby_w  # a port lives as long as the lights do
    low_w, high_w = power_range_w(home, island.step_h)
    island.no_battery &= low_w == high_w
    kit_w = home.reported_w
    if math.isnan(kit_w):
        home.low_w[BATTERY], home.high_w[BATTERY] = low_w, high_w
        return home.high_w[PV] + _most_discharge_w(home)
    home.low_w[BATTERY] = kit_w - INTERFACE_W
    # A kit that has no more to give must not serve load from the interface's droop.
    home.high_w[BATTERY] = min(kit_w + INTERFACE_W, max(kit_w, high_w))
    home.low_w[WRITE_OFF], home.high_w[WRITE_OFF] = min(-kit_w, 0.0), max(-kit_w, 0.0)
    return home.high_w[PV] + max(kit_w, 0.0)


@compilable
def _most_discharge_w(home: Row) -> float:
    """What its limits allow in this step, and its curve at the lowest voltage."""
    return min(home.high_w[BATTERY], home.rating_w * home.battery.corners[0, 1])


@compilable
def _start_from_plan(island: Row, homes: Table, nodes: Table) -> None:
    for node in nodes:
        node.v = island.nominal_v
    for home in homes:
        nodes[home.node].v = home.planned_v


@compilable
def _can_restart(island: Row, homes: Table, nodes: Table) -> bool:
    """Whether every household is at its reconnection voltage, or a source holds that voltage with power to spare.

    In the second case only the lines or the converters are short, and waiting would not help.
    """
    everyone, highest_v = True, 0.0
    for home in homes:
        holds = nodes[home.node].v >= home.reconnect_v
        spare_w = (
            home.high_w[PV] - home.device_w[PV] + max(_most_discharge_w(home), 0.0) - home.device_w[BATTERY]
        )
        exports = 0 < home.injection_w < home.converter_w and math.isnan(home.reported_w)
        if holds and exports and spare_w > ROUNDING:
            return True
        everyone, highest_v = everyone and holds, max(highest_v, home.reconnect_v)
    return everyone or (island.grid_w < island.grid_rating_w and nodes[island.root].v >= highest_v)


@compilable
def _record_household(
    island: Row, home: Row, v: float, critical_w: float, flexible_w: float, out: Row
) -> None:
    """Writes the household's step, and takes the step's energy from its battery."""
    if island.warm:
        out.converter_loss_w = respect_port(home)
        out.household_v, out.injection_w, out.pv_w = v, home.injection_w, home.device_w[PV]
        out.battery_w = home.device_w[BATTERY] + home.device_w[WRITE_OFF]
        out.flexible_w, out.critical_w = -home.device_w[FLEXIBLE], -home.device_w[CRITICAL]
        if home.port_standby_w:
            standby_w = out.critical_w * home.port_standby_w / (critical_w + home.port_standby_w)
            out.critical_w, out.converter_loss_w = (
                out.critical_w - standby_w,
                out.converter_loss_w + standby_w,
            )
    out.asked_w = out.battery_w
    if not math.isnan(home.reported_w):
        out.interface_error_w, out.battery_w = out.battery_w - home.reported_w, home.reported_w
    deliver(home, out.battery_w, island.step_h)
    out.soc, out.soc_reported = state_of_charge(home)
    out.stored_wh, out.max_discharge_w, out.max_charge_w = (
        home.stored_wh,
        home.max_discharge_w,
        home.max_charge_w,
    )
    out.section, out.pv_available_w, out.demand_w = island.number, home.high_w[PV], critical_w + flexible_w
    out.critical_unserved_w, out.flexible_unserved_w = (
        critical_w - out.critical_w,
        flexible_w - out.flexible_w,
    )
    out.flexible_tripped_w = -home.low_w[FLEXIBLE] - out.flexible_w


@compilable
def _record_island(island: Row, nodes: Table, links: Table, out: Row) -> None:
    """Adds the island's part to the feeder's step."""
    fed_w = island.grid_w * island.warm
    if island.grid_up:
        out.grid_up, out.unscheduled_w = 1.0, max(fed_w - island.setpoint_w, 0.0)
        out.grid_w = fed_w / island.grid_efficiency + island.grid_standby_w
        out.grid_loss_w = out.grid_w - fed_w
    for link in links:
        out.line_loss_w += link.siemens * (nodes[link.node].v - nodes[link.later].v) ** 2 * island.warm
