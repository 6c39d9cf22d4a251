"""Dynamic programming over time of day, the grid's state, class of sky, and the energy in all batteries together.

The grid's first state is "up". Each of the others is an outage of some age.

The cost of a step is convex and piecewise linear in the energy that it stores, and so is the cost to go. So each step
needs no search: every use of energy is taken up for as long as a stored Wh is worth more than that use pays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.prices import Tariff
from controllers.storage_value.sky import CLASSES
from plant.arrays import Floats, clip
from plant.kernel.compiler import compilable, compiled
from plant.kernel.tables import Row, Table

LEVELS = 40
_EDGES = np.linspace(0, 1, LEVELS + 1) ** 1.5  # closest near empty, where the value changes fastest
USES = 8

_STEP = np.dtype(
    [
        ("price", float, USES),
        ("length_wh", float, (2, CLASSES, USES)),
        ("sky_transition", float, (CLASSES, CLASSES)),
        *((name, float) for name in ("drain_wh", "fails", "announced")),
    ]
)
_STATE = np.dtype([("returns", float), ("grows_older", float)])


@dataclass(frozen=True, eq=False)
class StorageValue:
    """The value of usable energy at the end of an interval, in money per kWh."""

    segment_wh: Floats  # from empty upwards
    premium: Floats  # of each segment, over `beyond`
    counted_wh: Floats  # by battery: the most that counts towards the segments
    beyond: float  # of what a battery holds beyond that

    def less(self, doubtful_wh: float) -> "StorageValue":
        """The value if so much of the energy may be gone before it can be used."""
        segment_wh = self.segment_wh.copy()
        segment_wh[0] += doubtful_wh
        return replace(self, segment_wh=segment_wh)


@dataclass(frozen=True)
class Pool:
    capacity_wh: float
    discharge_w: float
    charge_w: float
    efficiency: float

    @property
    def levels_wh(self) -> Floats:
        return max(self.capacity_wh, 1e-6) * _EDGES


@dataclass(frozen=True, eq=False)
class Calendar:
    """The next 24 hours, a row for each step."""

    pv_w: Floats  # by class of sky
    sky_transition: Floats
    critical_w: Floats
    flexible_w: Floats
    grid_w: Floats  # the most that a grid that is up supplies
    import_price: Floats
    announced: Floats  # the share of the step in which a grid that is up is announced to be away
    fails: Floats  # the chance that it does, by the step's end
    # These two have no steps. By class of age: the chance in one step that an outage ends, or reaches the next class.
    returns: Floats
    grows_older: Floats


class Program:
    """One day, to be solved from any cost to go after it."""

    def __init__(self, calendar: Calendar, pool: Pool, tariff: Tariff) -> None:
        self._levels_wh = pool.levels_wh
        steps = self._steps = np.zeros(len(calendar.pv_w), _STEP)
        steps["price"], steps["length_wh"] = _uses(calendar, pool, tariff)
        steps["drain_wh"] = pool.discharge_w * (24 / len(steps)) / pool.efficiency  # by discharging flat out
        for name in ("sky_transition", "fails", "announced"):
            steps[name] = getattr(calendar, name)
        states = self._states = np.zeros(1 + len(calendar.returns), _STATE)
        states["returns"][1:], states["grows_older"][1:] = calendar.returns, calendar.grows_older

    def backward(self, after: Floats, kept: int) -> Floats:
        """The cost to go before each of the first `kept` steps, from that `after` the day.

        `after` is indexed [grid's state, sky, level]. The answer is indexed [0, step, ...] in the same way, and
        [1, step, ...] is what is expected for the end of the step, given how the step began.
        """
        to_go = np.empty((2, kept, *after.shape))
        kernel()(self._steps, self._states, self._levels_wh, after.flatten(), to_go.ravel())
        return to_go


def kernel() -> Callable[..., None]:
    return compiled(_make_entry, (_STEP, _STATE, *[np.dtype(float)] * 3))


def _make_entry(digest: str) -> Callable[..., None]:
    """All that it calls is in this file, which numba watches for changes."""

    def sweep(steps: Table, states: Table, levels_wh: Floats, after: Floats, out: Floats) -> None:
        _ = digest  # see `compiled`
        shape = (len(states), CLASSES, LEVELS + 1)
        to_go, kept = after.reshape(shape), out.reshape((2, -1, *shape))
        expected, scratch = np.empty(shape), np.empty((CLASSES, LEVELS + 1))
        for number in range(len(steps) - 1, -1, -1):
            step = steps[number]
            _expect(step, states, to_go, expected, scratch)
            for state in range(len(states)):
                away = 1.0 if state else step.announced
                for sky in range(CLASSES):
                    best, ahead = to_go[state, sky], expected[state, sky]
                    best[:] = 0.0
                    if away < 1:
                        _add_best(best, 1 - away, step, step.length_wh[0][sky], levels_wh, ahead, scratch)
                    if away > 0:
                        _add_best(best, away, step, step.length_wh[1][sky], levels_wh, ahead, scratch)
            if number < kept.shape[1]:
                _copy(to_go.reshape(-1), kept[0, number].reshape(-1))
                _copy(expected.reshape(-1), kept[1, number].reshape(-1))

    return sweep


@compilable
def _copy(source: Floats, target: Floats) -> None:
    """numba takes seconds to compile an assignment of one array to another."""
    for at in range(len(source)):
        target[at] = source[at]


@compilable
def _expect(step: Row, states: Table, to_go: Floats, expected: Floats, by_sky: Floats) -> None:
    """Fills `expected` with the mean of `to_go` over what grid and sky may do in the step."""
    for state in range(len(states)):
        returns, onward = states[state].returns, states[state].grows_older if state else step.fails
        following, stays = min(state + 1, len(states) - 1), 1 - returns - onward
        for sky in range(CLASSES):
            for level in range(LEVELS + 1):
                by_sky[sky, level] = (
                    returns * to_go[0, sky, level]
                    + stays * to_go[state, sky, level]
                    + onward * to_go[following, sky, level]
                )
        for sky in range(CLASSES):
            expected[state, sky, :] = 0.0
            for then in range(CLASSES):
                chance = step.sky_transition[sky][then]
                if chance > 0:
                    for level in range(LEVELS + 1):
                        expected[state, sky, level] += chance * by_sky[then, level]


@compilable
def _add_best(
    total: Floats,
    weight: float,
    step: Row,
    length_wh: Floats,
    levels_wh: Floats,
    ahead: Floats,
    scratch: Floats,
) -> None:
    """By level: adds the least that the step and all after it cost, less what they cost from empty batteries."""
    left_wh, cost, value = scratch[0], scratch[1], scratch[2]
    for segment in range(LEVELS):  # of a Wh between two levels
        value[segment] = (ahead[segment] - ahead[segment + 1]) / (levels_wh[segment + 1] - levels_wh[segment])
    for level in range(LEVELS + 1):
        left_wh[level], cost[level] = levels_wh[level] - step.drain_wh, 0.0
    enough = LEVELS
    for use in range(USES):
        most_wh = length_wh[use]
        if most_wh > 0:
            # The uses come cheapest first, so each is worth taking up to a lower level than the one before.
            price = step.price[use]
            while enough and value[enough - 1] <= price:
                enough -= 1
            enough_wh = levels_wh[enough]
            for level in range(LEVELS + 1):
                taken_wh = min(max(enough_wh - left_wh[level], 0.0), most_wh)
                left_wh[level] += taken_wh
                cost[level] += price * taken_wh
    segment = 0
    for level in range(LEVELS + 1):
        while segment < LEVELS - 1 and levels_wh[segment + 1] < left_wh[level]:
            segment += 1
        cost[level] += ahead[segment + 1] + value[segment] * (levels_wh[segment + 1] - left_wh[level])
    from_empty = cost[0]
    for level in range(LEVELS + 1):
        total[level] += weight * (cost[level] - from_empty)


def _uses(calendar: Calendar, pool: Pool, tariff: Tariff) -> tuple[Floats, Floats]:
    """What it costs to end a step with one more stored Wh, and for how many Wh: by step, and then by grid and sky.

    The first four uses discharge less and the last four charge more. Each four spill less sun, import more, serve
    less flexible load and serve less critical load.
    """
    steps, efficiency = len(calendar.pv_w), pool.efficiency
    bought = np.minimum(calendar.import_price, tariff.flexible_lost)
    lost = [
        0 * bought + price
        for price in (tariff.flexible_lost, max(tariff.critical_lost, tariff.flexible_lost))
    ]
    at_bus = np.array([0 * bought, bought, *lost]).T
    price = np.hstack([(at_bus - tariff.wear) * efficiency, at_bus / efficiency])

    short_w = ((calendar.critical_w + calendar.flexible_w)[:, None] - calendar.pv_w)[:, None, :, None]
    widths_w = np.zeros((steps, 2, 1, 4))
    widths_w[:, 0, 0, 1] = calendar.grid_w
    widths_w[..., 2], widths_w[..., 3] = (
        calendar.flexible_w[:, None, None],
        calendar.critical_w[:, None, None],
    )
    edges_w = np.concatenate([np.full((steps, 2, 1, 1), -np.inf), np.cumsum(widths_w, axis=-1)], axis=-1)
    discharged_w = np.diff(clip(edges_w, short_w - pool.discharge_w, short_w))
    charged_w = np.diff(clip(edges_w, short_w, short_w + pool.charge_w))
    return price, np.concatenate([discharged_w / efficiency, charged_w * efficiency], axis=-1) * (24 / steps)
