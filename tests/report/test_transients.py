"""The section on the first half second, in a browser."""

import pytest
from reports import HOSTILE
from support import run

from feederlab.errors import InputError
from feederlab.report import write_report


def test_the_worst_waveform_is_drawn_with_the_band_and_the_dimming_threshold(visit, tmp_path):
    changes = {"days": 2, "feeder.households": [{"id": name} for name in HOSTILE]}
    result = run(changes, "late-converters", out=tmp_path)
    page = visit(tmp_path)
    page.locator("#transient").scroll_into_view_if_needed()
    page.wait_for_selector("#transient .plot-container")
    lowest_pu, shapes = page.locator("#transient").evaluate(
        "chart => [Math.min(...chart.data[1].y), chart.layout.shapes.map(shape => [shape.y0, shape.y1])]"
    )
    assert lowest_pu == pytest.approx(result["transients.v_min_pu"], abs=1e-4)
    assert shapes == [[0.95, 1.05], pytest.approx([0.92, 0.92])]
    assert page.locator("b").count() == 0

    (tmp_path / "worst_transient.csv").unlink()
    with pytest.raises(InputError, match=r"worst_transient\.csv is missing"):
        write_report(tmp_path)
