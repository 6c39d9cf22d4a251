"""Whatever misses a target is marked among the figures in large type, and nothing else is."""

import pytest

from feederlab.display.figures import hours_lit, service_figures

TARGETS = {"lit": 0.999, "served": 0.9, "firm": 0.95, "least_served": 0.8}
KEPT = {f"service.{key}": 1.0 for key in ("lit", "served", "firm", "firm_daylight", "least_served", "kept")}


@pytest.mark.parametrize(
    ("changes", "marked"),
    [
        ({}, []),
        ({"service.lit": 0.99899}, [("Lights on", "99.89 %")]),
        ({"service.served": 0.89999}, [("Energy served", "89.9 %")]),
        ({"service.firm": 0.94}, [("Supply firm", "94.0 %")]),
        ({"service.firm_daylight": 0.93}, [("Supply firm", "93.0 %")]),
        ({"service.least_served": 0.5}, [("Worst-served household", "50.0 %")]),
        ({"transients.failed": 2}, [("Transients failed", "2")]),
        ({"controller.own_share": 0.1}, [("The controller's own decisions", "10 %")]),
    ],
)
def test_each_way_to_miss_is_marked(changes, marked):
    figures = service_figures((KEPT | changes).get, TARGETS)
    assert [(figure.label, figure.value) for figure in figures if figure.missed] == marked
    assert [figure.label for figure in figures[-3:]] == ["Lights on", "Energy served", "Supply firm"]


def test_rounding_never_crosses_a_target():
    served = service_figures((KEPT | {"service.served": 0.9996}).get, TARGETS | {"served": 0.9995})[1]
    assert (served.value, served.note, served.missed) == ("99.96 %", "target 99.95 %", False)
    assert hours_lit(11.99) == "11.9 h"
