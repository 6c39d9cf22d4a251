"""Scenario sections for the timeline: outages and other events."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from feederlab.scenario.files import Cells, OneColumn, TableHints
from feederlab.scenario.values import (
    Clock,
    Count,
    Fraction,
    Hours,
    InputFile,
    Moment,
    Name,
    Number,
    Settings,
    one_or_many,
)

Weekday = Literal["day", "mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Duration = Annotated[Hours, Field(gt=0)]


class Timed(Settings):
    """When something happens: on one `day` of the run, at a `start`, or on a timetable (`every`)."""

    day: Annotated[Count, Field(ge=1, le=100_000)] | None = Field(None, description="1 is the run's first.")
    every: Annotated[tuple[Weekday, ...], one_or_many(Weekday)] = Field((), description="`day`, or weekdays.")
    at: Clock | None = Field(None, description="Local time, with `day` or `every`.")
    start: Moment | None = None
    hours: Duration | None = None

    def require_one_of(self, *forms: str) -> str:
        given = [form for form in forms if getattr(self, form) not in (None, ())]
        if len(given) != 1:
            fault = f"{' and '.join(given)} cannot be combined" if given else "it does not say when"
            raise ValueError(f"{fault}; give exactly one of {', '.join(forms)}")
        if self.at is not None and given[0] not in ("day", "every"):
            raise ValueError(f"at does not go with {given[0]}; remove it, or use day or every")
        return given[0]


class Outage(Timed, TableHints):
    """A grid outage, a timetable of them, a `file` (a log, or availability), or random ones (`per_month`)."""

    announced: bool = False
    file: InputFile | None = None
    end_column: OneColumn | None = Field(None, description="Of a log: where each outage ends.")
    stamps: Literal["start", "end", "change"] | None = Field(
        None, description="Of availability: what a stamp marks."
    )
    column: OneColumn | None = Field(None, description="Of availability: the grid's state, or its voltage.")
    down: Cells | None = Field(None, description="Of availability: the cells that mean no grid.")
    down_below: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="Of availability: readings below this, in the column's own unit, mean no grid."
    )
    gaps: Literal["up", "down", "hold"] | None = Field(
        None, description="Of availability: the grid's state where the file does not give it."
    )
    per_month: Annotated[Number, Field(gt=0, le=3000)] | None = None
    mean_hours: Duration | None = None
    median_hours: Duration | None = Field(
        None,
        description="Of random outages: makes their lengths log-normal, where they are else exponential.",
    )
    between: tuple[Clock, Clock] | None = Field(
        None, description="Of random outages: the two local times between which they start."
    )

    @field_validator("between", mode="before")
    @classmethod
    def _two_times(cls, value: Any) -> Any:
        if value is not None and not (isinstance(value, list | tuple) and len(value) == 2):
            raise ValueError('it is not two times; write it as between: ["17:00", "23:00"]')
        return value

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        # Beside a file, `start` is when its first row begins.
        form = self.require_one_of("day", *(() if self.file else ("start",)), "every", "file", "per_month")
        if form == "file":
            self.require_start_with_step()
        for key in ("step", "where", "end_column", "column", "stamps", "down", "down_below", "gaps"):
            if getattr(self, key) is not None and form != "file":
                raise ValueError(f"{key} is a hint for a file; remove it, or add file")
        for key in ("down", "down_below", "gaps"):
            if getattr(self, key) is not None and self.column is None and not self.step:
                raise ValueError(
                    f"{key} is a hint for a column of the grid's state; remove it, or add column"
                )
        if self.down and self.down_below:
            raise ValueError("down and down_below cannot be combined; keep one")
        needed = {"file": None, "per_month": "mean_hours"}.get(form, "hours")
        for key in ("hours", "mean_hours"):
            if key == needed and getattr(self, key) is None:
                raise ValueError(f"its length is missing; add {key}, such as {key}: 4")
            if key != needed and getattr(self, key) is not None:
                raise ValueError(f"{key} does not go with {form}; remove it")
        return self

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        for key in ("median_hours", "between"):
            if getattr(self, key) is not None and self.per_month is None:
                raise ValueError(f"{key} is for random outages; remove it, or use per_month")
        if self.median_hours and self.mean_hours and self.median_hours > self.mean_hours:
            raise ValueError(
                f"median_hours ({self.median_hours:g}) is above mean_hours ({self.mean_hours:g}), "
                "and a long tail puts it below; lower the one or raise the other"
            )
        return self


class Event(Timed):
    """Something that goes wrong unannounced. Without `hours` it lasts to the end of the run."""

    kind: Literal["storm", "battery_failure", "panel_failure", "line_cut", "load_surge", "controller_silent"]
    households: Annotated[tuple[Name, ...], one_or_many(str)] = Field(
        (), description="Who is hit; everyone by default. For line_cut: the far end of each cut line."
    )
    lines: Annotated[tuple[Name, ...], one_or_many(str)] = Field((), description="line_cut: the lines' ids.")
    sun: Fraction = Field(0.1, description="storm: the fraction of the sunshine that is left.")
    factor: Annotated[Number, Field(ge=0, le=1000)] = Field(2.0, description="load_surge: multiplies loads.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.require_one_of("day", "start", "every") == "every" and self.hours is None:
            raise ValueError("a repeating event needs a length; add hours, such as hours: 2")
        if self.kind == "line_cut" and not (self.households or self.lines):
            raise ValueError("it does not say which line; add households, such as households: [h3], or lines")
        if self.kind != "line_cut" and self.lines:
            raise ValueError(f"lines does not go with {self.kind}; remove it")
        if self.kind in ("storm", "controller_silent") and self.households:
            raise ValueError(f"{self.kind} hits the whole village; remove households")
        return self
