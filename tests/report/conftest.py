"""Result folders of each kind, made once, and a real browser to open their reports in."""

import os
import shutil
import warnings

import pytest
from reports import HOSTILE, LONG, TITLE

import feederlab
from feederlab.report import write_report
from feederlab.studies.compare import prepare_comparison, run_comparison
from feederlab.studies.drill import prepare_drill, run_drill
from feederlab.studies.sweep import prepare_sweep, run_sweep

QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update")


def scenario(**changes):
    base = {
        "name": TITLE,
        "days": 2,
        "step.plant_s": 300,
        "controller.name": "rule",
        "controller.ride_through_h": 0,
        "feeder.households": [{"id": name} for name in HOSTILE],
        "outages": [{"day": 1, "at": "17:10", "hours": 20}],
    }
    return feederlab.load("village").changed(base | changes)


def make_run(folder):
    events = [{"kind": "panel_failure", "day": 1, "at": "12:00", "hours": 1, "households": list(HOSTILE[:4])}]
    expect = {"service.critical_unserved_wh": {"max": 0}}
    feederlab.run(scenario(events=events, expect=expect), folder)


def make_long_names(folder):
    homes = {"feeder.households": [{"id": name} for name in LONG], "days": 1, "step.control_s": 3600}
    events = [{"kind": kind, "day": 1, "households": [LONG[47]]} for kind in ("line_cut", "battery_failure")]
    feederlab.run(scenario(events=events, outages=[{"day": 1, "at": "16:00", "hours": 2}], **homes), folder)


def make_bench(folder):
    bench = {"faults": [{"kind": "fade", "households": [HOSTILE[2]], "capacity": 0.5}]}
    feederlab.run_bench(scenario(days=1, bench=bench), folder)


def make_drill(folder):
    run_drill(prepare_drill(scenario(days=1), None, 8, 6), folder, lambda done: None)
    write_report(folder)


def make_compare(folder):
    run_comparison(prepare_comparison(scenario(days=1), [], ["rule", "drjcc"]), folder, lambda done: None)
    write_report(folder)


def make_sweep(folder):
    variations = {"battery.capacity_wh": [20, 90, -1], "name": ["<b>%{x}"], "seed": [1, 2]}
    run_sweep(prepare_sweep(scenario(days=1), None, variations), folder, 1, None, lambda done: None)
    write_report(folder)


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """Gives the folder of a kind, with its report. It is shared: use `copy_of` to change it."""
    makers = {
        "run": make_run,
        "long_names": make_long_names,
        "bench": make_bench,
        "drill": make_drill,
        "compare": make_compare,
        "sweep": make_sweep,
    }
    made = {}

    def folder_of(kind):
        if kind not in made:
            folder = tmp_path_factory.mktemp(kind)
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                makers[kind](folder)
            made[kind] = folder
        return made[kind]

    return folder_of


@pytest.fixture
def copy_of(result, tmp_path):
    return lambda kind: shutil.copytree(result(kind), tmp_path / kind)


@pytest.fixture(scope="module")  # playwright holds the thread's event loop for as long as it runs
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a folder's report far from the village's zone. Any console message or request fails the test."""
    context = browser.new_context(timezone_id="America/Los_Angeles", offline=True, has_touch=True)
    context.set_default_timeout(120_000)
    trouble = []

    def open_report(folder, width=1200, theme="light"):
        page, address = context.new_page(), (folder / "report.html").as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(color_scheme=theme)
        page.on("console", lambda message: trouble.append(message.text) if message.type != "log" else None)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: trouble.append(request.url) if request.url != address else None)
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    context.close()
    assert not trouble
