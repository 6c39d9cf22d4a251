"""Remedies for a failed check against the sun. Each is tried on the file before it is offered."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from feederlab.inputs.tables.zones import nautical_offset_s, offsets_at, zones_near
from feederlab.inputs.weather.file import WeatherFile
from feederlab.inputs.weather.readings import other_units
from feederlab.inputs.weather.series import Place
from feederlab.inputs.weather.sun import TOLERANCE_S, SunCheck
from feederlab.scenario.values import PART_HOUR_ZONES
from feederlab.units import DAY_S

Changes = Mapping[str, Any]  # new values of hints, or of the site's latitude and longitude

_FITS = (0.55, 1.45)  # the peak over a clear sky's: from haze or PV's losses, to thin air and bright clouds
_POSITION = {"start": 0.0, "instant": 0.5, "end": 1.0}  # of a stamp within its interval
_NO_SITE = "that no site was given: set site.latitude, site.longitude and site.timezone"


@dataclass(frozen=True)
class Adviser:
    file: WeatherFile
    place: Place
    site_assumed: bool
    trial: Callable[[Changes], SunCheck | None]  # the check with these changes; None if the file is refused

    @property
    def setting(self) -> str:
        return str(self.file.body.setting)

    def remedy(self, check: SunCheck) -> str:
        if check.cause == "dark":
            return f"Check the sensor, or name another column in {self.setting}.ghi_column."
        return self.on_unit() if check.cause == "level" else self._on_time(check, {})

    def on_unit(self, in_doubt: bool = False) -> str:
        """`in_doubt` is for a series that may just be dull."""
        file, setting = self.file, self.setting
        fitting = {}
        for unit, factor in other_units(file.unit, file.hints.rated_w, file.step_s).items():
            # A trial reads the whole series again, so the hopeless ones are left out.
            after = self.trial({"unit": unit}) if 20 < file.peak * factor < 2500 else None
            if after and _FITS[0] <= after.clearness <= _FITS[1]:
                fitting[unit] = after
        if not fitting and in_doubt:
            return ""
        if not fitting:
            also = f"{setting}.rated_w" if file.quantities.is_pv else "the sensor's scale"
            return (
                f"No value of {setting}.unit makes it fit a clear sky. Check the column, {also} and the site."
            )
        best, *others = sorted(fitting, key=lambda unit: abs(fitting[unit].clearness - 1))
        text = f"It fits a clear sky in {' or '.join([best, *others])}: set {setting}.unit to {best}."
        if in_doubt:
            return f"{text[:-1]} only if the sky was not dull."
        if best == "kW/m2" and not file.body.table.stamped:
            text += " If it is PV output, the unit is kW/kWp."
        if fitting[best].verdict == "failed":
            text += f" Then {fitting[best].finding}. {self._on_time(fitting[best], {'unit': best})}"
        return text

    def on_skipped_hour(self) -> str | None:
        """None if the zone's standard time does not fail the check."""
        offsets_s = offsets_at(self.file.stamps.wall_s, self.file.stamp_zone(self.place))
        standard = {"timezone": f"UTC{offsets_s.min() // 3600:+d}"}
        check = self.trial(standard)
        if check is None or check.verdict != "failed" or check.cause not in ("lag", "season"):
            return None
        return replace(self, file=self.file.with_hints(standard))._on_time(check, standard)

    def _on_time(self, check: SunCheck, settled: Changes) -> str:
        def working(options: Iterator[tuple[str, Changes]], most: int) -> list[str]:
            tried = ((text, self.trial({**settled, **changes})) for text, changes in options)
            good = (
                t
                for t, after in tried
                if after and after.verdict != "failed" and abs(after.lag_s) < TOLERANCE_S
            )
            return list(islice(good, most))

        causes = [_NO_SITE] if self.site_assumed else working(self._sites(check), 1)
        if check.cause == "lag":
            causes += working(self._conventions(check.lag_s), 1)
        if check.cause in ("lag", "season") and not self.file.has_offsets:
            causes += working(self._zones(check), 1)
        if causes:
            return f"The likely cause is {'. It may also be '.join(causes)}."
        timing = "start and step" if self.file.stamps.counted else "date_order"
        cause = (
            "daylight saving or a clock that was reset"
            if check.cause == "season"
            else "the site or the clock"
        )
        return (
            f"The likely cause is {cause}, but no one setting puts it right. Check site.latitude (south is "
            f"negative), site.longitude (west is negative), the file's times, and {self.setting}.{timing}."
        )

    def _sites(self, check: SunCheck) -> Iterator[tuple[str, Changes]]:
        key, side = ("latitude", "south") if check.cause == "site" else ("longitude", "west")
        value = -getattr(self.place, key)
        if abs(value) > 5 and check.cause != "season":
            yield f"the sign of the {key}, as {side} is negative: set site.{key} to {value:g}", {key: value}

    def _conventions(self, lag_s: float) -> Iterator[tuple[str, Changes]]:
        left_s = {
            name: abs(lag_s - self._shift_s(name)) for name in _POSITION if name != self.file.convention
        }
        for name in sorted(left_s, key=left_s.__getitem__):
            if left_s[name] < 0.7 * TOLERANCE_S:
                yield f"what the stamps mark: set {self.setting}.stamps to {name}", {"stamps": name}

    def _shift_s(self, convention: str) -> float:
        return (_POSITION[convention] - _POSITION.get(self.file.convention, 0.0)) * self.file.step_s

    def _zones(self, check: SunCheck) -> Iterator[tuple[str, Changes]]:
        """From the likeliest: whole hours, the zones of this part of the world, then with other stamps too."""
        wall_s = self.file.stamps.wall_s
        offsets_s = offsets_at(wall_s[:: len(wall_s) // 1000 + 1], self.file.stamp_zone(self.place))
        ideal_s = (np.median(offsets_s) + check.lag_s + 11.5 * 3600) % DAY_S - 11.5 * 3600
        year = np.datetime64(int(wall_s[0]), "s").item().year
        cause = "daylight saving" if check.cause == "season" else "the zone of the stamps"
        text, nearest_h = f"{cause}: set {self.setting}.timezone to", round(ideal_s / 3600)
        seasonal = check.cause == "season" or np.ptp(offsets_s) > 0
        for hours in (nearest_h, nearest_h - 1, nearest_h + 1):
            if seasonal or abs(hours * 3600 - ideal_s) < TOLERANCE_S:
                yield f"{text} UTC{hours:+d}", {"timezone": f"UTC{hours:+d}"}
        if abs(ideal_s - nautical_offset_s(self.place.longitude)) < 2.2 * 3600:
            part_hours = sorted(PART_HOUR_ZONES, key=lambda hours: abs(hours * 3600 - ideal_s))
            near = zones_near(ideal_s, year)
            own = [self.place.timezone, *(name for name in [PART_HOUR_ZONES[part_hours[0]]] if name in near)]
            for name in dict.fromkeys([*own, *near]):
                yield f"{text} {name}", {"timezone": name}
        for name in _POSITION:
            hours = round((ideal_s - self._shift_s(name)) / 3600)
            if name != self.file.convention and check.cause == "lag":
                changes = {"timezone": f"UTC{hours:+d}", "stamps": name}
                yield f"{text} UTC{hours:+d} and {self.setting}.stamps to {name}", changes
