"""What a panel yields."""

from typing import TYPE_CHECKING

import numpy as np

from plant.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

TEMPERATURE_COEFFICIENT_PER_C = -0.004  # crystalline silicon


def pv_yield(on_panel_w_m2: Floats, temp_air_c: Floats, wind_m_s: Floats, losses: float) -> Floats:
    """Power per rated watt, by PVWatts (Dobos, 2014) with Faiman's (2008) cell temperature.

    Parameters
    ----------
    on_panel_w_m2, temp_air_c, wind_m_s
        The irradiance in the panel's plane, and the air's temperature and speed.
    losses
        The fraction lost to dirt, wiring and mismatch. Heat is counted apart from it.
    """
    from pvlib import pvsystem, temperature

    cell_c = temperature.faiman(on_panel_w_m2, temp_air_c, wind_m_s)
    return np.maximum(pvsystem.pvwatts_dc(on_panel_w_m2, cell_c, 1.0, TEMPERATURE_COEFFICIENT_PER_C), 0) * (
        1 - losses
    )


def on_panel(ghi_w_m2: Floats, sun: "pd.DataFrame", tilt_deg: float, azimuth_deg: float) -> Floats:
    """Irradiance on a tilted panel in W/m², by the split of Erbs et al. (1982) and the sky of Hay and Davies (1980).

    Parameters
    ----------
    ghi_w_m2, sun
        The global horizontal irradiance, and pvlib's solar position at the same times.
    tilt_deg, azimuth_deg
        The panel's angle from the horizontal, and its direction clockwise from north.
    """
    from pvlib import irradiance

    zenith, day = sun["apparent_zenith"].to_numpy(), sun.index.dayofyear.to_numpy()
    parts = irradiance.erbs(ghi_w_m2, zenith, day)
    return irradiance.get_total_irradiance(
        *(tilt_deg, azimuth_deg, zenith, sun["azimuth"].to_numpy(), parts["dni"], ghi_w_m2, parts["dhi"]),
        dni_extra=irradiance.get_extra_radiation(day),
        model="haydavies",
    )["poa_global"]


def spread_over_households(noise: Floats, rated_w: Floats, size: Floats) -> Floats:
    """Factors near 1, a row per interval, that move PV between households and leave the total unchanged."""
    if not rated_w.any():
        return np.ones_like(noise)
    offset = (noise - (noise @ rated_w / rated_w.sum())[:, None]) * size[:, None]
    return 1 + offset / np.maximum(np.abs(offset).max(axis=1, keepdims=True) / 0.9, 1)
