"""The scenario's `prices` section.

If a run has two currencies, the result's scenario.yaml leaves out the prices that are still in dollars, so
that running it again gives the same warning.
"""

import re
from typing import Annotated, Any, Self, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from feederlab.scenario.events import Weekday
from feederlab.scenario.values import (
    Clock,
    Fraction,
    Name,
    Number,
    Settings,
    as_list,
    clock_minutes,
    minutes_between,
    one_or_many,
)
from feederlab.units import DAY_MIN

Money = Annotated[Number, Field(ge=0, le=1e9)]

WEEKDAYS = get_args(Weekday)[1:]
# The keys that hold money. Their defaults are in US dollars.
AMOUNTS = (
    *("import_per_kwh", "wear_per_kwh", "flexible_lost_per_kwh", "critical_lost_per_kwh"),
    *("pv_per_w", "battery_per_wh"),
)
_DOLLARS = ("USD", "$", "US$")
_BLOCK_KEY = re.compile(r"(?!.*per_kwh)(.*kwh|up_?to|above|over|limit|threshold)|block|tier|slab")


class Rate(Settings):
    """The price of import between two local times."""

    start: Clock = Field("00:00", alias="from")
    end: Clock = Field("24:00", alias="to")
    per_kwh: Money
    every: Annotated[tuple[Weekday, ...], one_or_many(Weekday)] = Field(
        (), description="The weekdays on which the period starts; all by default."
    )

    @property
    def weekdays(self) -> list[int]:
        """Monday is 0."""
        named = WEEKDAYS if not self.every or "day" in self.every else self.every
        return [number for number, name in enumerate(WEEKDAYS) if name in named]


def _no_blocks(value: Any) -> Any:
    for rate in as_list(value):
        for key in rate if isinstance(rate, dict) else ():
            if _BLOCK_KEY.match(str(key).lower()):
                raise ValueError(
                    f"block tariffs, whose price depends on the energy bought ({key}), are not supported; "
                    "give one price, such as that of the block in which the month's import ends"
                )
    return value


ImportPrice = Annotated[
    Annotated[Money, Tag("<count>")] | Annotated[tuple[Rate, ...], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple | dict) else "<count>"),
    BeforeValidator(_no_blocks),
]


class Prices(Settings):
    """What the bill and the equipment are priced at. The defaults are assumptions, in US dollars."""

    currency: Name = Field("USD", description="A label. Give every price in it, or give per_usd.")
    per_usd: Annotated[Number, Field(ge=1e-6, le=1e7)] | None = Field(
        None, description="Units of the currency for a US dollar. It converts the prices that are left out."
    )
    import_per_kwh: ImportPrice = Field(
        0.2, description="One price, or a list of from, to, per_kwh and perhaps every."
    )
    off_schedule_per_kwh: Money = Field(0.0, description="For import above or below the schedule.")
    wear_per_kwh: Money = Field(0.1, description="Per kWh discharged.")
    flexible_lost_per_kwh: Money = 2.0
    critical_lost_per_kwh: Money = 40.0
    pv_per_w: Money = Field(0.8, description="Installed.")
    battery_per_wh: Money | None = Field(
        None, description="By default 0.35 for lifepo4 and 0.2 for lead_acid."
    )
    discount_rate: Fraction = Field(0.08, description="A year, for the equipment's annuities.")

    @property
    def in_dollars(self) -> bool:
        return self.currency.upper() in _DOLLARS

    @property
    def left_out(self) -> list[str]:
        """Those of AMOUNTS that the scenario does not give."""
        return [key for key in AMOUNTS if key not in self.model_fields_set or getattr(self, key) is None]

    @property
    def unconverted(self) -> list[str]:
        """Those of AMOUNTS that are still in dollars, though the currency is another."""
        return [] if self.in_dollars or self.per_usd else self.left_out

    def import_by_minute(self) -> list[float]:
        """From local midnight, for a day. Where weekdays differ it is for a week, from Monday."""
        if not isinstance(self.import_per_kwh, tuple):
            return [self.import_per_kwh] * DAY_MIN
        weekly = any(len(rate.weekdays) < len(WEEKDAYS) for rate in self.import_per_kwh)
        found: list[list[float]] = [[] for _ in range(DAY_MIN * (len(WEEKDAYS) if weekly else 1))]
        for rate in self.import_per_kwh:
            for day in rate.weekdays if weekly else [0]:
                start = day * DAY_MIN + clock_minutes(rate.start) % DAY_MIN
                for minute in range(start, start + minutes_between(rate.start, rate.end)):
                    found[minute % len(found)].append(rate.per_kwh)
        for place, prices in enumerate(found):
            if len(prices) != 1:
                day, minute = divmod(place, DAY_MIN)
                fault = (
                    f"import_per_kwh has {len(prices) or 'no'} prices at {minute // 60:02}:{minute % 60:02}"
                )
                if weekly:
                    remedy = (
                        "make its periods cover the week once. `every` names the days on which one starts"
                    )
                    raise ValueError(f"{fault} on {WEEKDAYS[day]}; {remedy}")
                raise ValueError(f"{fault}; make its periods cover the 24 hours once")
        return [price for (price,) in found]

    @model_validator(mode="after")
    def _converted_and_whole(self) -> Self:
        # Written past pydantic, so that these prices still count as left out when per_usd changes.
        for key in self.left_out if self.per_usd else ():
            if (dollars := type(self).model_fields[key].default) is not None:
                vars(self)[key] = float(f"{dollars * self.per_usd:.12g}")
        self.import_by_minute()
        return self
