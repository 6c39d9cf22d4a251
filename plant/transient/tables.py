"""What the averaged model adds to the plant's tables."""

from typing import NamedTuple

import numpy as np

from plant.kernel.tables import HOUSEHOLD, ISLAND, LINK, NODE, Table, record

WINDOW_S = 0.5  # over which voltages and dark time are measured
SAMPLES = 2000  # of the waveform in that time

DYNAMICS = record("farad lag_s delay_s hold_up_s")  # a kit's, in SI units
# For each household. In every table, a name that ends in 1, 2 or 3 is the value so many steps ago.
KIT = record(
    "lag_s delay_s battery_w1 battery_w2 "
    "dimming_v "  # zero if no light is wanted
    # Within a step: the delayed voltage is `seen_v + seen_share × v`, and the power `kept_w + new_share × law`.
    "seen_v seen_share kept_w new_share law_w law_w_per_v battery_w "
    "gain_siemens "  # the battery's droop at the operating point
    # What comes out. `swing_v` is how far the voltage still strays from the steady state at the end.
    "lowest_v highest_v dark_s settle_s swing_v",
    cursor=np.int64,  # the first stored step that is no earlier than the delayed time
)
# For each of the plant's nodes. `shunt_siemens` is the slope of whatever answers at once, at the operating point.
BUS = record("farad steady_v v1 v2 v3 predicted_v kept_v shunt_siemens")
# For each closed line. Its current flows from node `one` to `other`, and within a step is `kept_a + siemens × drop`.
LINE = record("ohm henry current_a1 current_a2 kept_a siemens", one=np.int64, other=np.int64, link=np.int64)
# The lowest and the highest of the households' voltages in a stretch of time.
SAMPLE = record("lowest_v highest_v")


class Circuit(NamedTuple):
    """One live island, as the kernels' first arguments.

    The plant's table of households is there twice, so that its own function gives both halves of a household.
    In `laws` there is only the battery, and in `homes` the battery's power is whatever the lag has let through.
    """

    whole: Table
    homes: Table
    laws: Table
    kits: Table
    nodes: Table
    buses: Table
    links: Table
    lines: Table

    def copy(self) -> "Circuit":
        return Circuit(*(table.copy() for table in self))


CIRCUIT = (ISLAND, HOUSEHOLD, HOUSEHOLD, KIT, NODE, BUS, LINK, LINE)

# How an island is played, and what came of it.
PLAY = record(
    "step_s "  # the step that the model needs while it swings
    "fineness "  # scales every step
    "limit_v",  # below this voltage a converter's current rises no further
    stable=np.int64,  # by the small-signal check; if not, there is no use in waiting for it to settle
    idle=np.int64,  # nothing flows in the steady state, so a whole range of voltages may balance
    settled=np.int64,
)
# A question to the small-signal model, and its answer.
QUERY = record("damping gain delay_s", modes=np.int64)
