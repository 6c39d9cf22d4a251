"""Puts the planning controllers together, for a scenario that names one and for a user who extends one."""

from functools import partial

from controllers.interface import Observation, Plan
from controllers.planning.horizon import Horizon, horizon_for
from controllers.planning.margins import Margin, MarginFunction, margin_for
from controllers.planning.nested import NestedPlanner
from controllers.planning.objectives import BillObjective, PaperObjective
from controllers.planning.receding import RecedingHorizon
from controllers.terms import Terms


class DRJCC:
    """The built-in `drjcc` as a class, which reads the scenario's `controller` settings as that one does.

    It extends Ding, Morstyn and McCulloch (2022), doi:10.1109/TSG.2022.3150397. Derive from it, return one from a
    function, or call its `plan` from your own.

    Args:
        margin: A function of an `Observation` and the allowed risk, such as 0.05, in place of the scenario's
            ambiguity set. It returns the feeder's shortfall that the plan must cover, W: one number, or one for
            each interval of the next 24 hours.
    """

    # Here and not in `__init__`, which a subclass need not call.
    _margin: MarginFunction | None = None
    _built: tuple[Terms, RecedingHorizon] | None = None

    def __init__(self, margin: MarginFunction | None = None) -> None:
        self._margin = margin

    def plan(self, observation: Observation) -> Plan:
        """The `Plan` for the present interval. Its `battery_w` and other fields are arrays by household."""
        terms = observation.terms
        if terms is None:
            raise ValueError("DRJCC needs an observation that came from a run, with its `terms`")
        if self._built is None or self._built[0] is not terms:  # each run has its own, and begins afresh
            horizon = horizon_for(terms.objective, terms.horizon, observation.interval_h)
            self._built = terms, nested_controller(terms, horizon, margin_for(terms, self._margin))
        return self._built[1].plan(observation)


def nested_controller(terms: Terms, horizon: Horizon, margin: Margin | None) -> RecedingHorizon:
    """With no margin it is `mpc`, or the oracle."""
    objective = BillObjective(terms.tariff) if terms.objective == "bill" else PaperObjective(terms.prices)
    planner = partial(NestedPlanner, objective=objective, horizon=horizon, margin=margin, solver=terms.solver)
    receding = (planner, horizon, terms.ride_through_h, margin)
    if len(horizon) > 1:
        return RecedingHorizon(*receding)
    from controllers.planning.bill import BillController
    from controllers.storage_value.outages import OutageRates

    return BillController(
        terms.tariff, OutageRates(terms.outages_per_month, terms.outage_mean_hours), *receding
    )
