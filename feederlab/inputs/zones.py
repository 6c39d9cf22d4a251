"""Time zones: from what a file says to a name, and from a wall clock to UTC."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from plant.arrays import Floats, Ints

# CST and IST are left out: each stands for several zones.
_ABBREVIATIONS = {
    0: "z ut utc gmt",
    1: "bst cet mez wat",
    2: "cest mesz eet cat sast",
    3: "eest eat",
    9: "jst",
    10: "aest",
    11: "aedt",
    -4: "edt",
    -5: "est cdt",
    -6: "mdt",
    -7: "mst pdt",
    -8: "pst",
}
ABBREVIATIONS_H = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
# Zones for the offsets that no Etc/GMT name has, and for the common rules of daylight saving.
_ZONES = (
    *("Asia/Kolkata", "Asia/Kathmandu", "Asia/Kabul", "Asia/Yangon", "Asia/Tehran", "Australia/Darwin"),
    *("Australia/Eucla", "Pacific/Marquesas", "America/St_Johns", "Europe/London", "Europe/Berlin"),
    *("Europe/Athens", "America/Halifax", "America/New_York", "America/Chicago", "America/Denver"),
    *("America/Los_Angeles", "America/Anchorage", "America/Mexico_City", "America/Santiago"),
    *("America/Sao_Paulo", "Africa/Cairo", "Africa/Casablanca", "Australia/Sydney", "Australia/Adelaide"),
    "Pacific/Auckland",
)


def parse_offset_s(text: str) -> int | None:
    """The offset that `+05:30`, `UTC-6` or `EAT` stands for."""
    text = text.strip().lower().replace("−", "-")
    if text in ABBREVIATIONS_H:
        return ABBREVIATIONS_H[text] * 3600
    match = re.fullmatch(r"(?:utc|gmt)?\s*([-+])\s*(\d\d?)(?::?([0-5]\d))?", text)
    if not match or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def fixed_zone(offset_s: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=int(offset_s)))


def nautical_offset_s(longitude: float) -> int:
    """The whole hour nearest to solar time."""
    return round(longitude / 15) * 3600


def zone_name(offset_s: float) -> str:
    """A zone that keeps this offset, or else the nearest whole hour."""
    if offset_s % 3600:
        winter = dt.datetime(2024, 1, 15)
        for name in _ZONES:
            if winter.replace(tzinfo=ZoneInfo(name)).utcoffset() == dt.timedelta(seconds=int(offset_s)):
                return name
    hours = min(max(round(offset_s / 3600), -12), 14)
    return f"Etc/GMT{-hours:+d}" if hours else "UTC"  # these names count westwards


def zone_keeping(offsets_s: Floats, utc_s: Ints) -> str:
    """A zone that has these offsets at these times, or else the one of their standard time."""
    if offsets_s.min() < offsets_s.max():
        some = slice(None, None, len(utc_s) // 2000 + 1)
        for name in _ZONES:
            if np.array_equal(offsets_at(utc_s[some], ZoneInfo(name)), offsets_s[some]):
                return name
    return zone_name(offsets_s.min())


def offsets_at(utc_s: Ints, zone: dt.tzinfo) -> Ints:
    return _seconds(_index(utc_s).tz_localize("UTC").tz_convert(zone).tz_localize(None)) - utc_s


def wall_to_utc(wall_s: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    """UTC seconds, and the positions of any stamps in an hour that the zone's clocks skip.

    In the hour that comes twice, the earlier rows with a stamp are summer time and the later ones are not.
    """
    wall = _index(wall_s)
    hour = pd.Timedelta(hours=1)
    early, late = (
        _seconds(wall.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent=hour))
        for summer in (True, False)
    )
    twice = np.flatnonzero(early != late)
    if len(twice):
        same_stamp = pd.Series(twice).groupby(wall_s[twice])
        newest_first = np.median(np.diff(wall_s)) < 0 if len(wall_s) > 1 else False
        is_late = same_stamp.cumcount(ascending=not newest_first) >= same_stamp.transform("size") / 2
        both = np.sort([early[twice], late[twice]], axis=0)
        early[twice] = np.where(is_late, both[1], both[0])
    return early, np.flatnonzero(early + offsets_at(early, zone) != wall_s)


def _index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex) -> Ints:
    return index.as_unit("s").asi8.copy()
