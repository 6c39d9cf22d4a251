"""The scenario's `kit`: what a household's equipment really does, written inline or in a file of its own."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
)

from feederlab.errors import InputError, Problem, bad_input, suggest
from feederlab.scenario.explain import explain
from feederlab.scenario.library import bundled_kits
from feederlab.scenario.values import Settings, Share, Text, Volts, Watts, existing_file, with_units
from feederlab.scenario.yamlfile import MAX_BYTES, Document
from feederlab.text import PADDING, read_text
from plant.curves import MAX_CORNERS

Points = tuple[tuple[float, float], ...]


def _rising(ramp: tuple[float, float]) -> tuple[float, float]:
    if ramp[1] - ramp[0] < 0.001:
        raise ValueError(
            "panels are curtailed as the voltage rises; give the lower voltage first, as in [50.5, 52]"
        )
    return ramp


def _falling(ramp: tuple[float, float]) -> tuple[float, float]:
    if ramp[0] - ramp[1] < 0.001:
        raise ValueError(
            "a load gives way as the voltage falls; give the higher voltage first, as in [42, 40]"
        )
    return ramp


def _in_order(points: Points) -> Points:
    if not 1 <= len(points) <= MAX_CORNERS:
        raise ValueError(f"the curve has {len(points)} points; give 1 to {MAX_CORNERS}")
    for (before, _), (after, _) in pairwise(points):
        if after - before < 0.001:
            raise ValueError(
                f"the point at {after:g} follows that at {before:g}; put the points in rising order"
            )
    return points


def _droops(points: Points) -> Points:
    for (before_v, before), (after_v, after) in pairwise(points):
        if after > before:
            fault = f"the battery gives more at {after_v:g} V than at {before_v:g} V, which no feeder can settle on"
            raise ValueError(f"{fault}; let the share fall as the voltage rises, with discharge positive")
    if points[0][1] < 0 or points[-1][1] > 0:
        raise ValueError(
            "the curve never passes through zero; start it at 0 or above, and end it at 0 or below"
        )
    return points


def _pairs_like(example: str) -> BeforeValidator:
    def pair(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"{value!r} is not a pair of numbers; write it like {example}")
        return value

    return BeforeValidator(pair)


Efficiency = Annotated[Share, Field(ge=0.01, le=1)]
_PanelRamp = Annotated[tuple[Volts, Volts], _pairs_like("[50.5, 52]"), AfterValidator(_rising)]
_LoadRamp = Annotated[tuple[Volts, Volts], _pairs_like("[42, 40]"), AfterValidator(_falling)]
_EfficiencyPoint = Annotated[
    tuple[Annotated[Share, Field(ge=0, le=10)], Efficiency], _pairs_like("[0.5, 0.9]")
]
_BatteryPoint = Annotated[tuple[Volts, Annotated[Share, Field(ge=-1, le=1)]], _pairs_like("[44, 1]")]
Milliseconds = Annotated[float, Field(ge=0, le=1e4), with_units({"ms": 1, "s": 1e3}, "0.2 or 0.2 ms")]
Microfarads = Annotated[
    float, Field(gt=0, le=1e9), with_units({"uf": 1, "µf": 1, "μf": 1, "mf": 1e3, "f": 1e6}, "470 or 470 uF")
]


class Curves(Settings):
    """How the devices answer the voltage at the household."""

    pv_v: _PanelRamp | None = Field(None, description="From all to nothing.")
    flexible_v: _LoadRamp | None = None
    critical_v: _LoadRamp | None = None
    battery: (
        Annotated[tuple[_BatteryPoint, ...], AfterValidator(_in_order), AfterValidator(_droops)] | None
    ) = Field(
        None, description="Volts and share of its rating, discharge positive. It then follows no setpoint."
    )
    reconnect_v: Volts | None = Field(
        None, description="What the sources must hold to restart a dead feeder."
    )


class Dynamics(Settings):
    """How fast the kit answers. With this, the first half second after each event is played too."""

    capacitance_uf: Microfarads | None = Field(None, description="Across the household's terminals.")
    lag_ms: Milliseconds | None = Field(None, description="The time constant of the battery's converter.")
    delay_ms: Milliseconds | None = Field(None, description="How late that converter sees the voltage.")
    hold_up_ms: Milliseconds | None = Field(None, description="How long the lights may be starved.")


class KitSettings(Settings):
    """What the equipment really does. Controllers know only the nameplate, under `battery`."""

    version: Literal[1] | None = None
    description: Text | None = None
    capacity: Annotated[Share, Field(ge=0.01, le=2)] | None = Field(
        None, description="A share of the nameplate."
    )
    efficiency: (
        Annotated[
            Annotated[Efficiency, Tag("<count>")]
            | Annotated[tuple[_EfficiencyPoint, ...], AfterValidator(_in_order), Tag("<list>")],
            Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<count>"),
        ]
        | None
    ) = Field(None, description="Each way: one number, or pairs of a share of the rating and an efficiency.")
    standby_w: Watts | None = Field(None, description="Drawn from the battery while it has charge.")
    soc_error: Annotated[Share, Field(ge=-0.5, le=0.5)] | None = Field(
        None, description="Reported less true."
    )
    curves: Curves | None = None
    dynamics: Dynamics | None = None


class _KitFile(Settings):
    kit: KitSettings


def read_kit(name: str, folder: Path | None) -> dict[str, Any]:
    """The keys of a bundled kit, or of a file. `folder` is the scenario file's. Raises `ValueError`."""
    if name in bundled_kits():
        return _read(bundled_kits()[name])
    if not any(mark in name for mark in "./\\"):
        raise ValueError(f"there is no bundled kit {name!r}; {suggest(name, bundled_kits())}")
    return _read(Path(existing_file(name, folder)))


def _inline(value: Any, info: ValidationInfo) -> Any:
    """A name or a file is replaced by its content, so that a result's scenario.yaml holds the whole kit."""
    return read_kit(value, (info.context or {}).get("folder")) if isinstance(value, str) else value


def _read(path: Path) -> dict[str, Any]:
    document = Document(read_text(path, MAX_BYTES).rstrip(PADDING), str(path))
    data, top = document.value, tuple[str, ...]()
    if isinstance(data, dict) and data.keys() == {"kit"}:  # cut from a scenario, heading and all
        data, top = data["kit"], ("kit",)
    if not isinstance(data, dict):
        raise bad_input(path, "it holds no keys of a kit", "Write one on each line, such as `capacity: 80%`.")
    problems = list(document.problems)
    try:
        _KitFile.model_validate({"kit": data})
    except ValidationError as failure:
        for error in failure.errors():
            keys, fault, remedy = explain(error, _KitFile)
            problems.append(Problem(document.place((*top, *keys[1:])), fault, remedy))
    if problems:
        raise InputError(*problems)
    return data


AnyKit = Annotated[KitSettings, BeforeValidator(_inline, json_schema_input_type=KitSettings | str)]
