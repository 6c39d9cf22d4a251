"""The one mosaik world behind offline runs, drills, bench tests and runs that are stepped from outside."""

import asyncio
import sys
from typing import Any

import mosaik

from feederlab.cosim import simulators
from feederlab.cosim.simulators import Context

if sys.platform == "win32":
    from asyncio import new_event_loop
else:  # mosaik starts a dozen tasks for each step, and this loop takes a quarter off their cost
    from uvloop import new_event_loop

_OFFLINE = ("GridEvents", "Control", "Physics")

_WIRES = (
    ("Inlet", "inputs", "GridEvents Control Physics"),
    ("GridEvents", "status", "Control Physics Exchange"),
    ("GridEvents", "steady_until", "Control Physics"),
    ("Control", "decisions", "Physics Exchange"),
    ("Exchange", "kit_step", "Physics"),
)
# These deliver what was sent before the receiver's step, which is how the loop closes with no look ahead.
_DELAYED_WIRES = (
    ("Physics", "steps", "Control Exchange Inlet"),
    ("Physics", "sky", "Control"),
)


def advance(context: Context, until_tick: int) -> None:
    """Carry `context.state` on to the start of a later control interval. No event loop may be running here."""
    state = context.state
    names = _OFFLINE + (("Exchange",) if context.kits else ()) + (("Inlet",) if context.outside else ())
    config: Any = {name: {"python": f"{simulators.__name__}:{name}"} for name in names}
    world = mosaik.World(
        config,
        time_resolution=context.setup.clock.plant_s,
        cache=False,  # with the cache, a simulator that seldom steps makes run time quadratic
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=new_event_loop(),
    )
    with world:
        entities = {name: world.start(name, context=context).Model() for name in names}
        for wire in (*_WIRES, *_DELAYED_WIRES):
            source, attribute, targets = wire
            delay: Any = {}
            if wire in _DELAYED_WIRES:
                delay = {"time_shifted": True, "initial_data": {attribute: getattr(state, attribute, None)}}
            for target in targets.split():
                if source in entities and target in entities:
                    world.connect(entities[source], entities[target], attribute, **delay)
        try:
            # Grid events may run ahead, which spares every step some waiting, unless the outside can change them.
            world.run(
                until_tick - state.tick, print_progress=False, lazy_stepping=context.outside is not None
            )
        finally:
            world.loop.run_until_complete(_cancel_others())
    if state.tick != until_tick:
        raise RuntimeError(f"mosaik stopped at tick {state.tick} of {until_tick}")


async def _cancel_others() -> None:
    """After an early end mosaik leaves its simulators' tasks waiting, and asyncio would complain of each."""
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
