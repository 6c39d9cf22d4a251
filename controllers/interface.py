"""What a controller sees, and what it answers. Battery power is positive when discharging."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from controllers.forecast.batteries import BatteryEstimate
from controllers.terms import Terms
from plant.arrays import Floats
from plant.feeder import Section
from plant.village import Village

HORIZON_H = 24


def _nothing() -> Floats:
    """For the fields that an observation built by hand may leave out."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Observation:
    """The present as measured, and the next 24 hours as forecast. The arrays are read-only.

    "By interval" means an element for each control interval of those 24 hours, the current one first.

    Attributes:
        time, interval_h: The local time, and the length of a control interval in hours.
        village: The equipment and its ratings.
        grid_up, cut_lines: The grid's state, and the open lines' numbers. Without loops, line n leads to bus n.
        stored_wh: Each battery's reported charge times its nameplate capacity, Wh.
        max_discharge_w, max_charge_w: Each battery's ratings, W. Zero if it has failed, if its kit is silent,
            or if it follows its own curve.
        last_pv_w: The feeder's available PV in the last interval, W. None at night or after a gap.
        pv_w, critical_w, flexible_w: Forecasts by interval and household, W.
        flexible_utility: By interval and household. In the paper's cost, shedding s watts costs utility × s².
        clear_sky_pu: PV per rated watt under a clear sky, by interval.
        announced_outage: The fraction of the time that is announced to be without the grid, by interval.
        outage_end_known: Whether the grid is down as announced.
        error_mean_w, error_std_w: Of the feeder's forecast less available PV, one interval ahead; by interval, W.
        error_scale_w, error_scores: The error that the recent sky suggests, W, and past errors over theirs, sorted.
        load_error_mean_w, load_error_std_w: Of the feeder's demand less its forecast, in the worst plant step, W.
        net_error_mean_w, net_error_std_w: The same for demand less PV. All four are by interval.
        last_firm: Whether the last interval was firm. None in the first.
        import_per_kwh: The tariff by interval, in the scenario's currency.
        past_sun_pu, past_clear_sky_pu: PV per rated watt in each past interval, for up to 60 days.
        last_lowest_pu: The lowest voltage at any household in the last interval.
        battery_estimate: What the measurements say of the batteries. None while they match their nameplate.
        battery_standby_w: What each battery loses by itself, W. A nameplate knows of none; see `as_measured`.
        last_voltage_v: Each household's voltage at the end of the last interval, V. None in the first.
        last_load_w: The load that each household was served in the last interval, W. None in the first.
        terms: The promised `reliability`, the `ride_through_h`, and the bill's prices other than the tariff.
    """

    time: datetime
    interval_h: float
    village: Village
    grid_up: bool
    cut_lines: frozenset[int]
    stored_wh: Floats
    max_discharge_w: Floats
    max_charge_w: Floats
    last_pv_w: float | None
    pv_w: Floats
    critical_w: Floats
    flexible_w: Floats
    flexible_utility: Floats
    clear_sky_pu: Floats
    announced_outage: Floats
    outage_end_known: bool
    error_mean_w: Floats
    error_std_w: Floats
    error_scale_w: Floats
    error_scores: Floats
    load_error_mean_w: Floats = field(default_factory=_nothing)
    load_error_std_w: Floats = field(default_factory=_nothing)
    net_error_mean_w: Floats = field(default_factory=_nothing)
    net_error_std_w: Floats = field(default_factory=_nothing)
    last_firm: bool | None = None
    import_per_kwh: Floats = field(default_factory=_nothing)
    past_sun_pu: Floats = field(default_factory=_nothing)
    past_clear_sky_pu: Floats = field(default_factory=_nothing)
    last_lowest_pu: float = 1.0
    battery_estimate: BatteryEstimate | None = None
    battery_standby_w: Floats | float = 0.0
    last_voltage_v: Floats | None = None
    last_load_w: Floats | None = None
    terms: Terms | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @property
    def soc(self) -> Floats:
        """Each battery's state of charge, from 0 to 1."""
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

    Attributes:
        battery_w: Setpoints, W, positive when discharging.
        reserve_w: Power held against a shortfall, W. It also sets the droop shares.
        pv_w: The PV that the plan counts on, W. By default the forecast.
        flexible_allowed: The fraction of the flexible demand that may run.
        extra_load_w: One number for the feeder: load beyond the forecast, W, for which import is scheduled too.
    """

    battery_w: ArrayLike
    reserve_w: ArrayLike = 0.0
    pv_w: ArrayLike | None = None
    flexible_allowed: ArrayLike = 1.0
    extra_load_w: float = 0.0


class Controller(Protocol):
    """Any class with this method. It is built once for each run, with `controller.options` as its keywords.

    It may also have a method `forecast_sun(past_sun_pu, past_clear_sky_pu, clear_sky_pu)`, which returns PV per
    rated watt for each interval of the next 24 hours. Observations then hold that forecast, and its errors.
    """

    def plan(self, observation: Observation) -> Plan:
        """The `Plan` for the rest of the current interval, given what is known now.

        It is called at the start of each control interval, and again when the grid or a line fails or returns.
        If it raises or returns an unusable plan, the rule-based controller decides that interval.
        """


@dataclass(frozen=True, eq=False)
class ExplainedPlan(Plan):
    """A built-in controller's plan, with what it has to own up to."""

    unkept: frozenset[str] = frozenset()  # promises that it could not keep
    retries: tuple[str, ...] = ()  # why a solver's answer was refused
    from_last_plan: bool = False
    busbar_pu: ArrayLike = 1.0  # at which the batteries' droop is to hold the root of each household's island


def into_interval_s(time: datetime, interval_h: float) -> int:
    """Intervals are counted from local midnight, and a plan that is made again falls inside one."""
    return (time.minute * 60 + time.second) % round(interval_h * 3600)


def interval_start_s(time: datetime, interval_h: float) -> float:
    return time.timestamp() - into_interval_s(time, interval_h)


def as_measured(observation: Observation) -> Observation:
    """With the batteries that have been measured in place of those on the nameplate."""
    estimate = observation.battery_estimate
    if estimate is None:
        return observation
    # What standby will have taken by the end of the interval is no use as reserve.
    stored_wh = np.maximum(
        estimate.stored_wh(observation.soc) - estimate.standby_w * observation.interval_h, 0.0
    )
    return replace(
        observation, village=estimate.village, stored_wh=stored_wh, battery_standby_w=estimate.standby_w
    )


def by_section(observation: Observation) -> list[tuple[Section, Observation]]:
    """Each connected part of the feeder as a village of its own."""
    parts = observation.village.parts(observation.cut_lines)
    if not observation.cut_lines:
        return [(parts[0][0], observation)]
    return [(section, _part(observation, section, village)) for section, village in parts if len(village)]


def _part(whole: Observation, section: Section, village: Village) -> Observation:
    homes = section.households
    pv_share = whole.pv_w[:, homes].sum() / max(whole.pv_w.sum(), 1e-9)
    load_w = (whole.critical_w + whole.flexible_w).sum(axis=0)
    # Households' errors are independent, so a part's deviation is more than its share of the whole's.
    load_share = load_w[homes].sum() / max(load_w.sum(), 1e-9)
    own = "stored_wh max_discharge_w max_charge_w pv_w critical_w flexible_w flexible_utility"
    own += " last_voltage_v last_load_w" * (whole.last_load_w is not None)
    shares = dict.fromkeys(("error_mean_w", "error_std_w", "error_scale_w"), pv_share)
    shares |= dict.fromkeys(("net_error_mean_w", "net_error_std_w"), max(pv_share, load_share))
    shares |= {"load_error_mean_w": load_share, "load_error_std_w": load_share**0.5}
    changes = {name: getattr(whole, name)[..., homes] for name in own.split()}
    changes["battery_standby_w"] = np.broadcast_to(whole.battery_standby_w, len(whole.village))[homes]
    changes |= {name: getattr(whole, name) * share for name, share in shares.items()}
    changes |= {name: getattr(whole, name) and section.has_busbar for name in ("grid_up", "outage_end_known")}
    return replace(whole, village=village, cut_lines=frozenset(), **changes)


def join_sections(count: int, plans: list[tuple[Section, ExplainedPlan]]) -> ExplainedPlan:
    """The inverse of `by_section`."""
    if len(plans) == 1:
        return plans[0][1]
    names = ("battery_w", "reserve_w", "pv_w", "flexible_allowed", "busbar_pu")
    merged: dict = {name: np.zeros(count) for name in names}
    for section, plan in plans:
        for name, whole in merged.items():
            whole[section.households] = getattr(plan, name)
    return ExplainedPlan(
        **merged,
        extra_load_w=sum(plan.extra_load_w for _, plan in plans),
        unkept=frozenset().union(*(plan.unkept for _, plan in plans)),
        retries=tuple(reason for _, plan in plans for reason in plan.retries),
        from_last_plan=any(plan.from_last_plan for _, plan in plans),
    )
