"""What a controller sees, and what it answers. Battery power is positive when discharging."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from plant.arrays import Floats
from plant.feeder import Section
from plant.village import Village

HORIZON_H = 24
PAST_DAYS = 60


def _nothing() -> Floats:
    """For the fields that an observation built by hand may leave out."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Observation:
    """The present as measured and the next 24 hours as forecast. The arrays are read-only.

    Forecasts have a row per control interval, the current one first, and a column per household.
    """

    time: datetime
    interval_h: float
    village: Village

    grid_up: bool
    cut_lines: frozenset[int]  # open lines, by the index of the bus at their far end
    stored_wh: Floats
    max_discharge_w: Floats  # zero for a battery that has failed or whose kit is silent
    max_charge_w: Floats
    last_pv_w: float | None  # the feeder's available PV in the last interval; None at night or after a gap

    pv_w: Floats
    critical_w: Floats
    flexible_w: Floats
    flexible_utility: Floats  # shedding s watts costs utility × s²
    clear_sky_pu: Floats  # by interval: PV per rated watt under a clear sky
    announced_outage: Floats  # by interval: the fraction that is announced to be without the grid
    outage_end_known: bool  # the grid is down as announced

    # Of the feeder's shortfall, forecast less available PV, when it is forecast one interval ahead.
    error_mean_w: Floats  # by interval
    error_std_w: Floats  # by interval
    error_scale_w: Floats  # by interval: how large an error the recent sky suggests
    error_scores: Floats  # past errors divided by their scale, in rising order

    # By interval: by how much the feeder's demand, and that less its PV, pass the forecast in the worst plant step.
    load_error_mean_w: Floats = field(default_factory=_nothing)
    load_error_std_w: Floats = field(default_factory=_nothing)
    net_error_mean_w: Floats = field(default_factory=_nothing)
    net_error_std_w: Floats = field(default_factory=_nothing)
    last_firm: bool | None = None  # whether the last interval was

    import_per_kwh: Floats = field(default_factory=_nothing)  # by interval
    past_sun_pu: Floats = field(default_factory=_nothing)  # by interval up to the last, for PAST_DAYS at most
    past_clear_sky_pu: Floats = field(default_factory=_nothing)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def soc(self) -> Floats:
        return self.village.soc(self.stored_wh)

    @property
    def discharge_limit_w(self) -> Floats:
        """The most that each battery can deliver for one whole interval."""
        return np.minimum(
            self.max_discharge_w, self.village.discharge_room_w(self.stored_wh, self.interval_h)
        )

    @property
    def charge_limit_w(self) -> Floats:
        """The most that each battery can take for one whole interval."""
        return np.minimum(self.max_charge_w, self.village.charge_room_w(self.stored_wh, self.interval_h))


@dataclass(frozen=True, eq=False)
class Foresight(Observation):
    """The oracle's observation, whose forecasts and outages are the true ones."""

    # By interval: what the lights still need stored at its end.
    need_wh: Floats = field(default_factory=_nothing)


@dataclass(frozen=True, eq=False)
class Plan:
    """A decision for the current interval. Each field is one number for all households, or one for each.

    The grid converter is set to supply whatever the plan leaves unbalanced.
    """

    battery_w: ArrayLike
    reserve_w: ArrayLike = 0.0  # held against a solar shortfall; it also sets the droop shares
    pv_w: ArrayLike | None = None  # the PV that the plan counts on; the forecast by default
    flexible_allowed: ArrayLike = 1.0  # fraction of the flexible demand that may run
    extra_load_w: float = 0.0  # the feeder's load beyond the forecast, for which import is scheduled too


class Controller(Protocol):
    """Any class with this method. It is built with no arguments, once for each run."""

    def plan(self, observation: Observation) -> Plan:
        """Called at the start of each control interval, and again when the grid or a line fails or returns."""
        ...


@dataclass(frozen=True, eq=False)
class ExplainedPlan(Plan):
    """A built-in controller's plan, with what it has to own up to."""

    unkept: frozenset[str] = frozenset()  # promises that it could not keep
    retries: tuple[str, ...] = ()  # why a solver's answer was refused
    from_last_plan: bool = False


def into_interval_s(time: datetime, interval_h: float) -> int:
    """Intervals are counted from local midnight, and a plan that is made again falls inside one."""
    return (time.minute * 60 + time.second) % round(interval_h * 3600)


def interval_start_s(time: datetime, interval_h: float) -> float:
    return time.timestamp() - into_interval_s(time, interval_h)


def by_section(observation: Observation) -> list[tuple[Section, Observation]]:
    """Each connected part of the feeder as a village of its own."""
    parts = observation.village.parts(observation.cut_lines)
    if len(parts) == 1:
        return [(parts[0][0], observation)]
    return [(section, _part(observation, section, village)) for section, village in parts if len(village)]


def _part(whole: Observation, section: Section, village: Village) -> Observation:
    homes = section.households
    pv_share = whole.pv_w[:, homes].sum() / max(whole.pv_w.sum(), 1e-9)
    load_w = (whole.critical_w + whole.flexible_w).sum(axis=0)
    # Households' errors are independent, so a part's deviation is more than its share of the whole's.
    load_share = load_w[homes].sum() / max(load_w.sum(), 1e-9)
    net_share = max(pv_share, load_share)
    return replace(
        whole,
        village=village,
        cut_lines=frozenset(),
        grid_up=whole.grid_up and section.has_busbar,
        outage_end_known=whole.outage_end_known and section.has_busbar,
        stored_wh=whole.stored_wh[homes],
        max_discharge_w=whole.max_discharge_w[homes],
        max_charge_w=whole.max_charge_w[homes],
        pv_w=whole.pv_w[:, homes],
        critical_w=whole.critical_w[:, homes],
        flexible_w=whole.flexible_w[:, homes],
        flexible_utility=whole.flexible_utility[:, homes],
        error_mean_w=whole.error_mean_w * pv_share,
        error_std_w=whole.error_std_w * pv_share,
        error_scale_w=whole.error_scale_w * pv_share,
        load_error_mean_w=whole.load_error_mean_w * load_share,
        load_error_std_w=whole.load_error_std_w * load_share**0.5,
        net_error_mean_w=whole.net_error_mean_w * net_share,
        net_error_std_w=whole.net_error_std_w * net_share,
    )


def join_sections(count: int, plans: list[tuple[Section, ExplainedPlan]]) -> ExplainedPlan:
    """The inverse of `by_section`."""
    if len(plans) == 1:
        return plans[0][1]
    merged = np.zeros((4, count))
    for section, plan in plans:
        for row, part in zip(
            merged, (plan.battery_w, plan.reserve_w, plan.pv_w, plan.flexible_allowed), strict=True
        ):
            row[section.households] = part
    return ExplainedPlan(
        merged[0],
        merged[1],
        merged[2],
        merged[3],
        sum(plan.extra_load_w for _, plan in plans),
        unkept=frozenset().union(*(plan.unkept for _, plan in plans)),
        retries=tuple(reason for _, plan in plans for reason in plan.retries),
        from_last_plan=any(plan.from_last_plan for _, plan in plans),
    )
