"""What a flat panel yields."""

import numpy as np

from plant.arrays import Floats

TEMPERATURE_COEFFICIENT_PER_C = -0.004  # crystalline silicon


def pv_yield(ghi_w_m2: Floats, temp_air_c: Floats, wind_m_s: Floats, losses: float) -> Floats:
    """Power per rated watt: PVWatts with Faiman's cell temperature, less the other losses."""
    from pvlib import pvsystem, temperature

    cell_c = temperature.faiman(ghi_w_m2, temp_air_c, wind_m_s)
    return np.maximum(pvsystem.pvwatts_dc(ghi_w_m2, cell_c, 1.0, TEMPERATURE_COEFFICIENT_PER_C), 0) * (
        1 - losses
    )


def spread_over_households(noise: Floats, rated_w: Floats, size: Floats) -> Floats:
    """Factors near 1, a row per interval, that move PV between households and leave the total unchanged."""
    if not rated_w.any():
        return np.ones_like(noise)
    offset = (noise - (noise @ rated_w / rated_w.sum())[:, None]) * size[:, None]
    return 1 + offset / np.maximum(np.abs(offset).max(axis=1, keepdims=True) / 0.9, 1)
