"""A day's forecast made by hand, in hourly steps."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from controllers.interface import Observation
from controllers.planning.horizon import Horizon, Outlook
from controllers.planning.objectives import PaperObjective
from controllers.prices import Prices
from feederlab.scenario.schema import Cost

PRICES = Prices(**Cost().model_dump())
PAPER = PaperObjective(PRICES)
HOURLY = Horizon(1.0, growing=False)
SUN = np.maximum(np.sin((np.arange(24) - 5.5) * np.pi / 12), 0.0)


def observation(village, sun=SUN, error=0.05, flexible_w=12.0, **changes):
    """`error` is the deviation of the total shortfall over the forecast; its mean is a tenth of that."""
    ones, pv_w = np.ones((24, len(village))), np.outer(sun, village.pv_rated_w)
    seen = Observation(
        time=datetime(2026, 1, 1, tzinfo=UTC),
        interval_h=1.0,
        village=village,
        grid_up=True,
        cut_lines=frozenset(),
        stored_wh=0.6 * village.battery_wh,
        max_discharge_w=village.battery_rating_w,
        max_charge_w=village.battery_rating_w,
        last_pv_w=None,
        pv_w=pv_w,
        critical_w=ones,
        flexible_w=flexible_w * ones * (sun > 0)[:, None],
        flexible_utility=ones,
        clear_sky_pu=sun.copy(),
        announced_outage=np.zeros(24),
        outage_end_known=False,
        error_mean_w=error / 10 * pv_w.sum(axis=1),
        error_std_w=error * pv_w.sum(axis=1),
        error_scale_w=np.zeros(24),
        error_scores=np.zeros(0),
    )
    return replace(seen, **changes)


def outlook(village, **changes):
    return Outlook.of(observation(village, **changes), HOURLY, 0.0)
