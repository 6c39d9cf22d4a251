"""Reports in a real browser. The `visit` fixture fails a test on any console message or request."""

from collections import Counter

import pytest
from reports import HOSTILE, LONG, TITLE, enlarge

from feederlab import Result
from feederlab.report import write_report

SHOWN = "([id, from]) => document.getElementById(id).layout.xaxis.range[0].startsWith(from)"


def spot(page, chart, across, down=0.5):
    """The position of a point in a chart's plotting area, given as fractions of it."""
    area = page.locator(f"#{chart} .nsewdrag").first
    area.evaluate("element => element.scrollIntoView({block: 'center'})")
    box = area.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def hover(page, chart, across, down=0.5):
    x, y = spot(page, chart, across, down)
    page.mouse.move(0, 0)
    page.wait_for_selector(f"#{chart} .hoverlayer text", state="detached")
    page.mouse.move(x, y)
    page.wait_for_selector(f"#{chart} .hoverlayer text")
    return " | ".join(page.locator(f"#{chart} .hoverlayer text").all_text_contents())


def drag(page, chart, start, end):
    page.mouse.move(*spot(page, chart, start))
    page.mouse.down()
    page.mouse.move(*spot(page, chart, end), steps=3)
    page.mouse.up()


def labels(page, chart):
    return page.locator(f"#{chart} .ytick text").all_text_contents()


@pytest.mark.parametrize("kind", ["run", "drill", "bench", "compare", "sweep"])
def test_every_kind_draws_offline_and_fits_a_narrow_window(visit, result, kind):
    page = visit(result(kind), width=380)
    assert page.inner_text("h1") == TITLE
    assert page.title().startswith(TITLE)
    assert (
        page.locator(".chart:visible").count() == page.locator(".chart:visible .plot-container").count() > 1
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.locator("script").count() == 3
    assert page.locator("b").count() == 0


def test_charts_hover_in_the_villages_time_and_zoom_together(visit, result):
    page, run = visit(result("run")), Result(result("run"))
    text = hover(page, "power", 10 / 48)
    assert "Thu 1 Jan 2026, 10:00" in text
    solar_w = float(text.partition("Solar: ")[2].partition(" W")[0])
    assert solar_w == pytest.approx(run.intervals["pv_w"][40], abs=0.06)

    drag(page, "power", 30.5 / 48, 40 / 48)
    page.wait_for_function(SHOWN, arg=["voltage", "2026-01-02T06:"])
    assert "Fri 2 Jan 2026, 11:15" in hover(page, "voltage", 0.5)
    page.get_by_role("button", name="Whole run").click()
    page.wait_for_function(SHOWN, arg=["power", "2026-01-01T00:00"])


def test_hostile_names_stay_text_in_labels_hover_and_tables(visit, result):
    page = visit(result("run"))
    names = labels(page, "service")
    assert sorted(names) == sorted(HOSTILE)
    assert sorted(page.locator("#households td:first-child").all_text_contents()) == sorted(names)
    assert [title.split(": ")[0] for title in page.locator(".home > title").all_text_contents()] == list(
        HOSTILE
    )
    for row, name in enumerate(names):
        assert hover(page, "service", 0.02, (row + 0.5) / len(names)).startswith(f"{name}Critical: ")
    marked = hover(page, "power", 12 / 48, 0.03)
    assert all(f"panel failure, {name}" in marked for name in HOSTILE[:4])


def test_the_survival_map_names_household_start_and_hours(visit, result):
    page = visit(result("drill"))
    assert labels(page, "survival") == list(HOSTILE)
    for row in (0, 3):
        text = hover(page, "survival", 1.5 / 4, (row + 0.5) / len(HOSTILE))
        assert text == f"{HOSTILE[row]}From Thu 1 Jan 2026, 06:00Survived 8 of 8 h"


def test_a_folded_kit_draws_when_opened(visit, result):
    page = visit(result("bench"))
    page.locator("summary", has_text="%{x} (emulated)").click()
    page.wait_for_selector("details:has-text('%{x} (emulated)') .scatterlayer .trace")
    assert "Measured: " in hover(page, "kit-0", 0.5)


def test_on_a_phone_who_is_dark_comes_first_and_a_swipe_over_a_chart_scrolls(visit, result):
    page = visit(result("long_names"), width=360)
    first = page.locator("#story span").first
    assert first.inner_text().startswith(f"The lights went out for {LONG[47]}")
    assert first.bounding_box()["y"] < min(500, page.locator("#figures").bounding_box()["y"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    touch = page.context.new_cdp_session(page)
    for chart in ("power", "service"):
        x, y = spot(page, chart, 0.5)
        ranges = f"JSON.stringify(document.getElementById('{chart}').layout.xaxis.range)"
        before, top = page.evaluate(ranges), page.evaluate("scrollY")
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
            points = [{"x": x + 5 * step, "y": y - 25 * step}] * (kind != "touchEnd")
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_function("top => scrollY > top + 80", arg=top, timeout=20_000)
        assert page.evaluate(ranges) == before


def test_long_names_that_differ_at_their_end_stay_apart(visit, result):
    page = visit(result("long_names"))
    in_diagram = page.locator("#feeder .home .name").all_text_contents()
    assert [label[-2:] for label in in_diagram] == [name[-2:] for name in LONG]
    assert page.locator("#feeder .dark .name").text_content().endswith("47")
    on_axis = labels(page, "service")
    assert len(set(on_axis)) == len(on_axis) == 20
    assert on_axis[0].endswith("47")
    assert set(page.locator("#households td:first-child").all_text_contents()) == set(LONG)


# As the page is when the browser takes its picture: this listener comes after the report's own.
ON_PAPER = """addEventListener("beforeprint", () => {
  const all = (selector) => [...document.querySelectorAll(selector)], box = (x) => x.getBoundingClientRect();
  const body = box(document.body);
  window.onPaper = {
    mm: body.width * 25.4 / 96,
    beyond: all("td, th, .main-svg, .point, .home").filter((x) => box(x).right > body.right + 1).length,
    cells: all("td, th").filter((x) => x.checkVisibility()).map((x) => x.textContent),
    undrawn: all(".chart").filter((x) => !x.checkVisibility() || !x.querySelector(".trace, .hm")).length,
    papers: [...new Set(all(".chart").map((x) => x.layout.template.layout.paper_bgcolor))],
  };
})"""


@pytest.mark.parametrize("kind", ["bench", "sweep"])
def test_a4_loses_no_column_point_or_folded_table_and_is_light(visit, result, kind):
    page = visit(result(kind), width=1600, theme="dark")
    state = "[...document.querySelectorAll('details')].map(fold => fold.open)"
    cells, folds = page.locator("td, th").all_text_contents(), page.evaluate(state)
    assert not all(folds)
    page.evaluate(ON_PAPER)
    page.pdf(format="A4")
    paper = page.evaluate("onPaper")
    assert paper["mm"] <= 210 - 2 * 12 + 0.1
    assert (paper["beyond"], paper["undrawn"], paper["papers"]) == (0, 0, ["#fff"])
    assert not Counter(cells) - Counter(paper["cells"])
    assert (page.locator("td, th").all_text_contents(), page.evaluate(state)) == (cells, folds)


def test_the_page_and_its_charts_follow_the_systems_theme(visit, result):
    page = visit(result("run"), theme="dark")
    colours = """[getComputedStyle(document.body).backgroundColor,
                  document.querySelector('#power .main-svg').style.background,
                  document.querySelector('#soc .trace:last-child .js-line').style.stroke]"""
    assert page.evaluate(colours) == ["rgb(20, 24, 29)", "rgb(20, 24, 29)", "rgb(228, 233, 238)"]
    page.emulate_media(color_scheme="light")
    page.wait_for_function(
        f"() => {colours}.join() === 'rgb(255, 255, 255),rgb(255, 255, 255),rgb(31, 41, 51)'"
    )


def test_a_table_sorts_by_number(visit, result):
    page = visit(result("sweep"))
    page.locator("#runs th", has_text="Paper's cost a day").click()
    column = page.locator("#runs th").all_text_contents().index("Paper's cost a day") + 1
    costs = list(map(float, page.locator(f"#runs td:nth-child({column})").all_text_contents()))
    assert len(costs) == 4
    assert costs == sorted(costs)


def test_a_long_run_draws_its_extremes_and_a_click_shows_a_whole_day(visit, copy_of):
    folder = copy_of("run")
    enlarge(folder, 200 * 96, households=1)
    write_report(folder)
    page, drawn = visit(folder), "document.getElementById('voltage').data[1].y"
    values = page.evaluate(drawn)
    assert len(values) < 2500
    assert max(values) == pytest.approx(Result(folder).intervals["v_max_pu"].max())
    hover(page, "daily", 40.5 / 200)
    page.mouse.click(*spot(page, "daily", 40.5 / 200))
    page.wait_for_function(SHOWN, arg=["voltage", "2026-02-10T00:00"])
    assert 96 <= len(page.evaluate(drawn)) <= 99
