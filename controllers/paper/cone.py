"""The paper's model: six families of chance constraints as second-order cones, for a given split of the risk.

Numbers in brackets are the equations of Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397.
Storage and shedding are those of `Dispatch`.

The model differs from the printed one as follows. docs/paper.md has the departures that users notice.

- (1a): an appliance's utility beyond 1 enters by its secant, which is exact for all or nothing.
- (1d) is kept beside (22). Otherwise a search in which no split fits would buy reserve that no battery has.
- (1e), (3c): reserve is bounded by the rating, as in (23). As printed, a battery must charge to hold reserve.
- (1g), (1h): the ceiling binds a second state of charge, which follows net power. Otherwise it would pay to
  burn surplus sun by charging and discharging at once.
- (1j), (17) and Table I have misprints. Used PV is at most the forecast, the third bound is λ₃, and m_v is
  m_r.
- (1l), (1o), (20): the paper has a lossless balance beside a lossy flow, and no reference bus. Here the
  busbar is fixed, which makes G invertible, and its row of (1o) is the balance. The operating point is the
  last plan.
- (10): households' errors go with their PV, are correlated, and add up to the measured deviation.
- (11): Σ is S, and not S − μμᵀ, since (8) has centred it already.
- (22) to (26) are soft, and the search's fitness (28) includes the price of their slack.
- (24): a mean shortfall drains energy, through the battery's efficiency. As printed, it adds energy.
- (25), (26): the voltage is planned with no reserve deployed, and the mean deviation is added. The paper has
  no mean, and counts reserve both in (1m) and in H.
- (27): the least risk of a family is 0.001, or ε/10 where that is less.
- (30): offspring go to the nearest split within the bounds, and in closed loop the mutation is 0.1 ε.
  `evolution` gives the reasons.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controllers.paper.linear_flow import LinearFlow, OperatingPoint
from controllers.planning import penalties
from controllers.planning.dispatch import Dispatch, Group, value
from controllers.planning.horizon import LEAST_WIDTH, SLACK_USED, Outlook, Schedule
from controllers.prices import COST_DIVISOR
from plant.arrays import Flags, Floats

FAMILIES = ("reserve", "discharge", "charge", "energy", "v_max", "v_min")  # ε₁ to ε₆, of (21) to (26)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeOutlook(Outlook):
    error_mean_w: Floats  # of the total shortfall, as a column
    error_std_w: Floats
    point: OperatingPoint
    lost_pv: tuple[Floats, Floats, Floats]  # from `lost_pv`


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeSchedule(Schedule):
    """Each household's part of the linearised line loss is counted in `critical_w`."""

    share: Floats  # the droop coefficients d, to which `reserve_w` is proportional
    line_w: Floats  # from each household into its line: the next operating point
    strained: Flags  # by step: some chance constraint needed slack
    fitness: float  # (28): the cost (1a), plus the price of that slack


class _Response(NamedTuple):
    """How a quantity moves with the forecast errors ζ: the terms μᵀA and ‖Σ^½ A‖ of (14)."""

    mean: Any
    std: Any


def covariance(pv_share: Floats, correlation: float) -> Floats:
    """(10), for errors whose size goes with each household's share of the PV."""
    return np.outer(pv_share, pv_share) * (correlation + (1 - correlation) * np.eye(len(pv_share)))


class ChanceConstraints(Group):
    """Of one scenario, connected or islanded."""

    def __init__(
        self, dispatch: Dispatch, loss_w: cp.Variable, flow: LinearFlow | None, factors: cp.Parameter
    ) -> None:
        """`loss_w` is the loss in the balance of `dispatch`, and `factors` holds λ(ε₁) to λ(ε₆)."""
        super().__init__(dispatch)
        self.loss_w, self.factors, self.share = loss_w, factors, cp.Variable(dispatch.shape, nonneg=True)
        self.constraints.append(cp.sum(self.share, axis=1) == 1)  # (1b)
        self.constraints.append(loss_w == (flow.loss_w if flow else 0.0))
        self._limit_batteries()
        if flow:
            self._limit_voltage(flow)
        if dispatch.form.shedding:  # only then can the converters' ratings always be met
            self.constraints += dispatch.balance.within_converters()

    def _chance(self, family: str, response: _Response, room: Any) -> None:
        """(14): the response stays within `room` with probability 1 − ε of this family, or more."""
        self.constraints.append(response.mean + self.factors[FAMILIES.index(family)] * response.std <= room)

    def _norm(self, *components: cp.Expression) -> cp.Variable:
        """A bound on each element's Euclidean norm across `components`: one cone for each."""
        norm = cp.Variable(components[0].shape)
        stacked = cp.vstack([cp.vec(component, order="C") for component in components])
        self.constraints.append(cp.SOC(cp.vec(norm, order="C"), stacked, axis=0))
        return norm

    def _times_shortfall(self, factor: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """`factor` times the mean of the total shortfall, and times its deviation."""
        mean_w = self.parameter(lambda outlook: outlook.error_mean_w, factor.shape)
        std_w = self.parameter(lambda outlook: outlook.error_std_w, factor.shape)
        return cp.multiply(mean_w, factor), cp.multiply(std_w, factor)

    def _limit_batteries(self) -> None:
        """A battery is called for its share d of the total shortfall 1ᵀζ, so ‖Σ^½ A‖ is ‖d √(1ᵀΣ1)‖."""
        dispatch, batteries = self.dispatch, self.dispatch.batteries
        mean_w, std_w = self._times_shortfall(self.share)
        called_w = _Response(mean_w, self._norm(std_w))
        # The part of its call that a battery cannot back, for want of power or of energy.
        unbacked_w = self.soft("reserve", dispatch.shape, penalties.RESERVE)
        headroom_w = batteries.max_discharge_w - batteries.discharge_w
        spare_w = batteries.spare_wh * (dispatch.village.battery_efficiency / dispatch.horizon.interval_h)
        self._chance("reserve", called_w, batteries.reserve_w)  # (21)
        self._chance("discharge", called_w, headroom_w + unbacked_w)  # (22)
        self._chance("charge", called_w, batteries.max_charge_w + unbacked_w)  # (23)
        self._chance("energy", called_w, spare_w + unbacked_w)  # (24)
        # Without (1d), a search in which no split fits would starve (21) and buy reserve that no battery has.
        self.constraints.append(batteries.reserve_w <= headroom_w + unbacked_w)
        # (1f) with no error at all, which no slack may soften.
        self.constraints.append(batteries.spare_wh >= 0)

    def _limit_voltage(self, flow: LinearFlow) -> None:
        """A bus moves by G⁻¹Hζ (19): the batteries' answer to the total shortfall, less the PV that is lost.

        Σ^½ times a row of G⁻¹H stays in one plane whatever the shares are. So its norm is exactly that of two
        numbers, along the total shortfall and across it, and the cone does not grow with the village.
        """
        village = self.dispatch.village
        mean, along = self._times_shortfall(flow.rise_for(self.share @ flow.to_buses))
        mean -= self.parameter(lambda outlook: outlook.error_mean_w * outlook.lost_pv[0], flow.shape)
        along -= self.parameter(lambda outlook: outlook.error_std_w * outlook.lost_pv[1], flow.shape)
        across = self.parameter(lambda outlook: outlook.error_std_w * outlook.lost_pv[2], flow.shape)
        std = self._norm(along, across)
        beyond = self.soft("voltage", flow.shape, penalties.WORST_CASE_VOLTAGE)  # on either side of the band
        highest, lowest = ((pu - 1) * flow.rise_per_pu for pu in (village.v_max_pu, village.v_min_pu))
        self._chance("v_max", _Response(mean, std), highest - flow.rise + beyond)  # (25)
        self._chance("v_min", _Response(-mean, std), flow.rise - lowest + beyond)  # (26)

    def schedule(self, outlook: ConeOutlook) -> ConeSchedule:
        dispatch, std_w = self.dispatch, outlook.error_std_w
        plain, slack = dispatch.schedule(outlook), dispatch.slack_used()
        share = np.maximum(value(self.share), 0.0)
        share /= share.sum(axis=1, keepdims=True)
        # Reserve costs money, so (21) is tight. Stating that exactly hands the plant these very shares.
        margin_w = np.maximum(outlook.error_mean_w + value(self.factors)[0] * std_w, LEAST_WIDTH)
        loss_w = value(self.loss_w)[:, None] / len(dispatch.village)
        changed: dict[str, Any] = {
            "outlook": replace(outlook, critical_w=outlook.critical_w + loss_w),
            "critical_w": plain.critical_w + loss_w,
            "reserve_w": share * margin_w * (std_w > 0),
        }
        return ConeSchedule(
            **vars(plain) | changed,
            share=share,
            line_w=plain.injection_w,
            strained=np.maximum(slack["reserve"], slack.get("voltage", 0.0)) > SLACK_USED,
            fitness=float(value(sum(group.cost for group in dispatch.groups) + self.penalty)) / COST_DIVISOR,
        )


def lost_pv(sensitivity: Floats, pv_w: Floats, correlation: float) -> tuple[Floats, Floats, Floats]:
    """How lost PV moves each bus: per watt of the total shortfall's mean, and per watt of its deviation, both
    along that total and across it."""
    pv_share = (pv_w + 1e-9) / (pv_w + 1e-9).sum()
    shape = covariance(pv_share, correlation)
    weighted = sensitivity @ (shape / shape.sum())  # scaled so that the total has the forecast's deviation
    along = weighted.sum(axis=2)
    across = np.sqrt(np.maximum((weighted * sensitivity).sum(axis=2) - along**2, 0.0))
    return sensitivity @ pv_share, along, across
