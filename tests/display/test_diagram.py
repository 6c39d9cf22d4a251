"""The one-line diagram of feeders of every shape, in a real browser."""

import numpy as np
import pytest

import feederlab
from feederlab.display.diagram import Moment, wiring
from feederlab.report.parts.page import Drawing, Page, Verdict, render
from feederlab.setup.equipment import build_equipment


def lines(pairs):
    return [{"from": one, "to": other, "length_m": 20} for one, other in pairs]


def mesh(side):
    count = side * side
    pairs = [(n, n + 1) for n in range(1, count) if n % side] + [
        (n, n + side) for n in range(1, count - side + 1)
    ]
    return {"households": count, "lines": lines([("busbar", "h1"), *((f"h{a}", f"h{b}") for a, b in pairs)])}


def poles(count):
    trunk = [(f"p{n - 1}" if n else "busbar", f"p{n}") for n in range(count)]
    return {
        "households": 4 * count,
        "lines": lines(trunk + [(f"p{n // 4}", f"h{n + 1}") for n in range(4 * count)]),
    }


FEEDERS = {
    "one": {"households": 1},
    "ring of one": {"households": 1, "layout": "ring"},
    "star": {"households": 12},
    "chain": {"households": 12, "layout": "chain"},
    "ring": {"households": 12, "layout": "ring"},
    "small mesh": mesh(3),
    "mesh": mesh(6),
    "poles": poles(5),
    "one bus": {
        "households": [{"bus": "pole"}, {"bus": "pole"}, {"bus": "busbar"}],
        "lines": lines([("busbar", "pole")]),
    },
    "star of 1,000": {"households": 1000},
    "1,000 at poles": poles(250),
}
# For each line: the household or pole on whose bus its wire ends. Then each household's place.
GEOMETRY = """(() => {
  const svg = document.querySelector("#feeder > svg"), all = (selector) => [...svg.querySelectorAll(selector)];
  const nodes = all(".home, .pole").map((node) => [node.transform.baseVal[0].matrix, node.firstChild.textContent]);
  const ends = all(".line:has(> title)").map((line) => {
    const end = line.firstChild.getPointAtLength(1e6), reach = svg.classList.contains("dots") ? 7 : 39;
    const [, name] = nodes.find(([at]) => Math.abs(at.f - end.y) < 0.1 && Math.abs(at.e - end.x) < reach);
    return [line.querySelector("title").textContent.slice(5).split(":")[0], name.split(":")[0]];
  });
  return { ends, cards: all(".card").map((card) => card.getBoundingClientRect().toJSON()), height: svg.clientHeight };
})()"""


@pytest.mark.parametrize("name", FEEDERS)
def test_every_household_and_line_is_drawn_in_its_place_on_a_desk_and_a_phone(browser, name):
    village = build_equipment(feederlab.load(None, {"feeder": FEEDERS[name]})).village
    feeder, last = village.feeder, len(village) - 1
    moment = Moment(False, np.arange(len(village)) == last, [len(feeder.line_ids)])
    drawing = Drawing("", "", wiring(village), moment.plain())
    buses = {
        line: {feeder.buses[end] for end in ends}
        for line, ends in zip(feeder.line_ids, feeder.line_ends, strict=True)
    }
    page = browser.new_page()
    page.set_content(render(Page("", "", "", "", (), Verdict("", ""), (), drawing=drawing)))
    for width in (1200, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function("() => diagram.width === diagram.element.clientWidth")
        found = page.evaluate(GEOMETRY)
        assert {line for line, _ in found["ends"]} == set(buses)
        assert all(node in buses[line] for line, node in found["ends"])
        left, right, top, bottom = (
            np.array([card[side] for card in found["cards"]]) for side in ("left", "right", "top", "bottom")
        )
        overlaps = (
            (left[:, None] < right)
            & (right[:, None] > left)
            & (top[:, None] < bottom)
            & (bottom[:, None] > top)
        )
        assert overlaps.sum() == len(left) == len(village)  # each with itself alone
        assert 0 <= left.min() < right.max() <= width
        assert found["height"] < (900 if width == 1200 else 2400)
    assert page.locator(".home.dark > title").text_content() == f"{village.households[last]}: dark"
    assert page.locator(".line.cut > title").first.text_content() == f"Line {feeder.line_ids[-1]}: cut"
    page.locator(".home.dark").click()
    assert page.inner_text(".readout") == f"{village.households[last]}: dark"
    page.close()
