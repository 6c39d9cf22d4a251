"""feederlab run village --controller docs/examples/cautious.py:Cautious"""

import numpy as np

from feederlab import Observation, Plan


class Cautious:
    """Counts on the forecast less three standard deviations, and keeps half of each battery for blackouts."""

    def plan(self, seen: Observation) -> Plan:
        forecast_w = seen.pv_w[0]
        trusted = 1 - min(3 * seen.error_std_w[0] / max(forecast_w.sum(), 1e-9), 1)
        pv_w = trusted * forecast_w
        short_w = seen.critical_w[0] + seen.flexible_w[0] - pv_w
        low = seen.soc < 0.6
        if seen.grid_up:
            short_w = np.where(low, -2.0, short_w)  # recharge gently
        battery_w = np.clip(short_w, -seen.charge_limit_w, seen.discharge_limit_w)
        return Plan(battery_w, pv_w=pv_w, flexible_allowed=np.where(low & (not seen.grid_up), 0.0, 1.0))
