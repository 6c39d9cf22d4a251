"""Turns a power setpoint into a current, within what the battery may do, and counts its charge."""

GAIN = 0.2  # the part of the current's error that one tick adds to the trim
TRIM = 0.2  # the most that the trim may add, as a fraction of the current asked for
TAPER_V = 0.2  # each limit closes over this many volts before the battery's end of range


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class Control:
    def __init__(self, settings: dict) -> None:
        self._settings = settings
        self._trim_a = 0.0
        self._drawn_mas = 0  # whole milliampere-seconds: small floats would vanish in a large float sum
        self._remainder_mas = 0.0
        self._soc_start = settings["soc_start"]
        self.readings: dict = {}

    def step(self, setpoint_w: float, volts: float, amps: float, elapsed_ms: int) -> float:
        """The current to drive next, from one measurement at the battery. Discharge is positive."""
        settings = self._settings
        max_out_a = settings["max_a"] * clamp((volts - settings["empty_v"]) / TAPER_V, 0, 1)
        max_in_a = settings["max_a"] * clamp((settings["full_v"] - volts) / TAPER_V, 0, 1)
        if volts < settings["empty_v"] / 2:  # no battery, or its BMS has opened
            max_in_a = 0
        self.readings = {
            "battery_w": volts * amps,
            "soc": self._count(volts, amps, elapsed_ms),
            "battery_v": volts,
            "max_discharge_w": min(settings["max_w"], max_out_a * volts),
            "max_charge_w": min(settings["max_w"], max_in_a * volts),
        }
        wanted_a = clamp(setpoint_w / volts, -max_in_a, max_out_a) if volts > 0 else 0.0
        room_a = TRIM * abs(wanted_a)  # none at 0 W, and little wind-up if the sensor is dead
        self._trim_a = clamp(self._trim_a + GAIN * (wanted_a - amps), -room_a, room_a)
        return clamp(wanted_a + self._trim_a, -max_in_a, max_out_a)

    def _count(self, volts: float, amps: float, elapsed_ms: int) -> float:
        self._remainder_mas += amps * elapsed_ms
        whole_mas = int(self._remainder_mas)
        self._drawn_mas += whole_mas
        self._remainder_mas -= whole_mas
        if volts > self._settings["full_v"] - TAPER_V and abs(amps) < self._settings["capacity_ah"] / 20:
            self._soc_start, self._drawn_mas = 1.0, 0  # the charge has tailed off, so the battery is full
        return clamp(self._soc_start - self._drawn_mas / (3.6e6 * self._settings["capacity_ah"]), 0.0, 1.0)
