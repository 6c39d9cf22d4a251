"""What can be said before a run about promises that the equipment cannot keep."""

import math
from dataclasses import replace

import numpy as np

from controllers.ride_through import BackupEnergy
from plant.arrays import Floats
from plant.loads import DAY_MIN, FAN_C, Timetable
from plant.village import Village

_AMPLE = 1e6


def ride_through_notes(
    wanted_h: float,
    village: Village,
    timetable: Timetable,
    clear_sky_pu: Floats,
    untimed_w: Floats | float = 0.0,
) -> list[str]:
    """Whether full batteries can carry the critical load that long; the arrays cover one day from midnight."""
    count = len(clear_sky_pu)
    critical_w = (
        timetable.power(timetable.day_from(0.0, DAY_MIN / count), np.full(count, FAN_C[1]))[0] + untimed_w
    )
    usable_wh = village.full_wh - village.empty_wh

    def backup(equipment: Village, hours: float) -> BackupEnergy:
        lengths = np.full(count, hours * count / 24)
        return BackupEnergy.of(
            equipment, critical_w, clear_sky_pu, equipment.battery_rating_w, np.arange(count), lengths
        )

    def holds(equipment: Village, hours: float) -> bool:
        return bool(backup(equipment, hours).missing_wh(usable_wh).max() < 1e-6)

    if not wanted_h or holds(village, wanted_h):
        return []
    held_h, too_long_h = 0.0, wanted_h
    while too_long_h - held_h > 0.005:
        middle_h = (held_h + too_long_h) / 2
        held_h, too_long_h = (middle_h, too_long_h) if holds(village, middle_h) else (held_h, middle_h)
    note = (
        f"the batteries cannot hold a ride-through of {wanted_h:g} h: even when full, they carry the critical "
        f"load for {math.floor(held_h * 10) / 10:g} h from the worst start on a poor day"
    )
    # The limit is whatever has to be made ample for the batteries to last.
    converters = replace(village, converter_w=village.converter_w * _AMPLE)
    lines = replace(converters, feeder=replace(village.feeder, line_ohm=village.feeder.line_ohm / _AMPLE))
    ratings = replace(lines, battery_rating_w=village.battery_rating_w * _AMPLE)
    for equipment, part, remedy in (
        (converters, "the converter of", "raise its converter_w"),
        (lines, "the line to", "use shorter or thicker lines, or store energy nearer the loads"),
        (ratings, "the power of the battery of", "raise its battery_w"),
    ):
        if holds(equipment, wanted_h):
            now, ample = backup(village, wanted_h), backup(equipment, wanted_h)
            stuck_wh = np.minimum(usable_wh, ample.most_wh) - np.minimum(usable_wh, now.most_wh)
            cut_off_wh = now.least_wh - np.minimum(usable_wh, now.most_wh)
            worst = (cut_off_wh if cut_off_wh.max() > 1e-6 else stuck_wh).max(axis=0).argmax()
            return [
                f"{note}. They hold enough, but {part} {village.households[worst]} is the limit: {remedy}"
            ]
    return [note]
