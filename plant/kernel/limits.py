"""Which limit keeps a household from its load in a step.

A load gives way because its own converter is at its rating, or because its voltage is low. A low voltage is the
lines' doing if the island's sources could serve the load over ideal lines, and otherwise that of the sources.
Where several limits hold at once, the one is named whose removal would bring back most of the load.
"""

from plant.kernel.battery import power_range_w
from plant.kernel.compiler import compilable
from plant.kernel.devices import along, battery_at, grid_converter
from plant.kernel.powerflow import eliminate
from plant.kernel.tables import BATTERY, CRITICAL, FLEXIBLE, LIMITS, PV, Row, Table

REFUSED, RATIONED, EMPTY, POWER, FAILED = range(5)
HOUSEHOLD_CONVERTER, GRID_CONVERTER, THIN_LINE, CUT_LINE = range(5, len(LIMITS))
MOST = 0.5  # of a shortage
STIFF_SIEMENS = 1e18  # holds a bus at its voltage
IDLE_SHARE = 0.01  # of its rating: a kit that offers less has cut itself off


@compilable
def find_limits(island: Row, homes: Table, nodes: Table, links: Table, solved: bool, out: Table) -> float:
    """Sets `limit` in a step's row of households, before the step's energy is taken from the batteries.

    Load that the controller refused is put down to it, unless the equipment could not have carried most of it.
    Returns the power that the island could spare for another, were they joined.
    """
    spare_w, short = island.grid_rating_w, False
    for_lights = for_flexible = for_refused = -1  # each is worked out once, if anybody needs it
    for home in homes:
        v, limit = nodes[home.node].v, REFUSED
        if not island.warm:
            if for_lights < 0:
                for_lights = _why_dead(island, homes, solved)
            limit = for_lights
        elif _at_converter_rating(home):
            limit = HOUSEHOLD_CONVERTER
        elif home.low_w[CRITICAL] and v < _full_v(home, CRITICAL):
            if for_lights < 0:
                for_lights = _why_low(island, homes, nodes, CRITICAL)
            limit = for_lights
        elif (home.low_w[FLEXIBLE] or home.refused_w) and v < _full_v(home, FLEXIBLE):
            if for_flexible < 0:
                for_flexible = _why_low(island, homes, nodes, FLEXIBLE)
            limit = for_flexible
        elif home.refused_w:
            if for_refused < 0:
                for_refused = _why_refused(island, homes)
                if for_refused == REFUSED:
                    _sag_if_allowed(island, homes, nodes, links)
            limit = for_refused
            if limit <= RATIONED and _converter_room_w(home) < MOST * home.refused_w:
                limit = HOUSEHOLD_CONVERTER
            elif limit == REFUSED and v + MOST * nodes[home.node].step_v < _full_v(home, FLEXIBLE):
                limit = THIN_LINE
        if limit in (EMPTY, POWER) and _has_failed(home):
            limit = FAILED
        out[home.column].limit = limit
        spare_w, short = (
            spare_w + min(_own_surplus_w(home), home.converter_w),
            short or limit in (EMPTY, POWER),
        )
    return 0.0 if short else max(spare_w, 0.0)


@compilable
def _full_v(home: Row, load: int) -> float:
    """The least voltage at which the load has all its power."""
    return home.critical.corners[1, 0] if load == CRITICAL else home.flexible.corners[1, 0]


@compilable
def _own_surplus_w(home: Row) -> float:
    """With its panels and its battery at their most, and all the load that is allowed."""
    return home.high_w[PV] + home.high_w[BATTERY] + home.low_w[CRITICAL] + home.low_w[FLEXIBLE]


@compilable
def _converter_room_w(home: Row) -> float:
    return _own_surplus_w(home) + home.converter_w * home.port_efficiency


@compilable
def _at_converter_rating(home: Row) -> bool:
    return home.injection_w <= -home.converter_w and _converter_room_w(home) < 0


@compilable
def _has_failed(home: Row) -> bool:
    return home.rating_w > 0 and home.max_discharge_w == 0 and home.max_charge_w == 0


@compilable
def _why_dead(island: Row, homes: Table, solved: bool) -> int:
    reconnect_v = 0.0
    for home in homes:
        reconnect_v = max(reconnect_v, home.reconnect_v)
    short_w, held_back_w = _over_ideal_lines(island, homes, reconnect_v)
    if short_w < 0 and not solved:  # the sources would do, so the voltage collapsed along a line
        return THIN_LINE
    return _source_limit(island, homes, max(short_w, 0.0), held_back_w)


@compilable
def _why_low(island: Row, homes: Table, nodes: Table, load: int) -> int:
    needed_v = lost_w = 0.0
    for home in homes:
        if nodes[home.node].v < _full_v(home, load) and not _at_converter_rating(home):
            needed_v = max(needed_v, _full_v(home, load))
            lost_w += home.device_w[load] - home.low_w[load]
    short_w, held_back_w = _over_ideal_lines(island, homes, needed_v)
    return THIN_LINE if short_w <= MOST * lost_w else _source_limit(island, homes, short_w, held_back_w)


@compilable
def _why_refused(island: Row, homes: Table) -> int:
    spare_w, refused_w, held_back_w = island.grid_rating_w, 0.0, 0.0
    for home in homes:
        surplus_w = _own_surplus_w(home)
        spare_w += min(surplus_w, home.converter_w)
        held_back_w += max(surplus_w - home.converter_w, 0.0)
        refused_w += home.refused_w
    if spare_w >= MOST * refused_w:
        return REFUSED if island.grid_rating_w else RATIONED
    return _source_limit(island, homes, refused_w - spare_w, held_back_w)


@compilable
def _sag_if_allowed(island: Row, homes: Table, nodes: Table, links: Table) -> None:
    """Sets `step_v` to each voltage's change, were the busbar to supply the refused load that its household cannot."""
    for node in nodes:
        node.mismatch_a, node.pivot_siemens = 0.0, node.lines_siemens
    nodes[island.root].pivot_siemens = STIFF_SIEMENS
    for home in homes:
        unused_w = home.high_w[PV] - home.device_w[PV] + home.high_w[BATTERY] - home.device_w[BATTERY]
        nodes[home.node].mismatch_a += max(home.refused_w - unused_w, 0.0) / nodes[home.node].v
    eliminate(nodes, links)


@compilable
def _over_ideal_lines(island: Row, homes: Table, v: float) -> tuple[float, float]:
    """With every bus at `v`: the power that the island lacks, and what converters at their rating keep from it."""
    short_w, held_back_w = -grid_converter(island, v)[0], 0.0
    for home in homes:
        surplus_w = battery_at(home, v)[0] + home.high_w[PV] * along(home.pv, v)[0]
        surplus_w += home.low_w[CRITICAL] * along(home.critical, v)[0]
        surplus_w += home.low_w[FLEXIBLE] * along(home.flexible, v)[0]
        surplus_w = min(surplus_w * home.port_efficiency, surplus_w / home.port_efficiency)
        short_w -= min(max(surplus_w, -home.converter_w), home.converter_w)
        held_back_w += max(surplus_w - home.converter_w, 0.0)
    return short_w, held_back_w


@compilable
def _source_limit(island: Row, homes: Table, short_w: float, held_back_w: float) -> int:
    """Why an island's sources are `short_w` short. With the grid up, no battery should have been needed."""
    if island.grid_rating_w:
        return GRID_CONVERTER
    if held_back_w > MOST * short_w:
        return HOUSEHOLD_CONVERTER
    failed_w = empty_w = 0.0  # the ratings of such batteries
    charged = False
    for home in homes:
        if _has_failed(home):
            failed_w += home.rating_w
        elif _is_empty(island, home):
            empty_w += home.rating_w
        else:
            charged = True
    if failed_w and failed_w >= min(short_w, empty_w):
        return FAILED
    return POWER if charged and empty_w <= MOST * short_w else EMPTY


@compilable
def _is_empty(island: Row, home: Row) -> bool:
    """Whether energy limits it in this step. A kit on a bench says so by its own limit, or by its measured curve."""
    offered_w = min(home.max_discharge_w, home.rating_w * home.battery.corners[0, 1])
    return (
        home.stored_wh <= home.empty_wh
        or offered_w < IDLE_SHARE * home.rating_w
        or power_range_w(home, island.step_h)[1] < offered_w
    )
