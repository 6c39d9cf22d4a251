"""The bill. Every term is linear, so it means the same for households of 20 W and of 20 kW."""

from collections.abc import Mapping

import numpy as np

from controllers.prices import Tariff
from plant.arrays import Floats


def bill_terms(tariff: Tariff, row: Mapping[str, float], hours: float) -> Floats:
    """In the order of BILL_TERMS, from a row of intervals.csv."""
    lost = (
        tariff.critical_lost * row["critical_unserved_w"] + tariff.flexible_lost * row["flexible_unserved_w"]
    )
    off_schedule = tariff.off_schedule * (row["unscheduled_import_w"] + row["unused_import_w"])
    rates = (row["import_per_kwh"] * row["grid_w"], tariff.wear * row["discharge_w"], lost, off_schedule)
    return np.array(rates) * (hours / 1000)
