"""`feederlab bench --live` as a process of its own, with emulated kits, in a real browser."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from benches import PlainKit, until

import feederlab
from feederlab.scenario.load import to_yaml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ["<script>alert(1)</script>", "<img src=x onerror=alert(2)>", "h3"]
SMALL = {
    "name": "<b>{token}</b>",
    "days": 60,
    "feeder.households": [{"id": name} for name in NAMES],
    "step": {"control_s": 3600, "plant_s": 60},
    "controller.name": "rule",
    "bench.emulator.ideal": True,
}


@contextmanager
def bench(folder, *options):
    """Gives the process, and the address that it printed."""
    (folder / "lab.yaml").write_text(to_yaml(feederlab.load(None, SMALL)))
    command = [sys.executable, "-m", "feederlab", "bench", "lab.yaml", "--live", "--out", "out", *options]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process, next(line for line in process.stdout if "http://" in line).split()[-1]
        finally:
            process.kill()


def request(address, path, order=None, token=True, **headers):
    url = urlsplit(address)
    connection = HTTPConnection(url.hostname, url.port, timeout=30)
    query = f"?{url.query}" if token is True else f"?token={token}" if token else ""
    connection.request("POST" if order else "GET", path + query, order and json.dumps(order), headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode()


def test_a_drill_by_hand_shows_on_the_page_and_replays_offline(browser, tmp_path):
    page, trouble = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    with bench(tmp_path, "--speed", "max") as (process, address):
        origin = address.partition("?")[0]
        page.on("request", lambda sent: sent.url.startswith(origin) or trouble.append(sent.url))
        page.goto(address)
        page.wait_for_selector("#status:has-text('Grid up')")
        page.click("text=Cut the grid")
        page.wait_for_selector("#status:has-text('Grid down, cut by hand')")
        page.locator("text=Fail battery").first.click()
        page.wait_for_selector("#feeder .home.failed")
        assert "battery failed by hand" in page.inner_text("#kits tr")
        page.click("text=Restore the grid")
        page.wait_for_selector("#status:has-text('Grid up')")
        assert page.inner_text("h1") == SMALL["name"]
        assert [text.split(": ")[0] for text in page.locator(".home > title").all_text_contents()] == NAMES
        assert [cell.get_attribute("title") for cell in page.locator("#kits td:first-child").all()] == NAMES
        assert page.inner_text("#status").startswith(("Nobody is dark", "Dark: "))
        assert page.locator("#status").bounding_box()["y"] < 150
        assert page.locator("body script, body img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        scored = feederlab.Result(tmp_path / "out").intervals
        until(lambda: len(feederlab.Result(tmp_path / "out").intervals) > len(scored))
        assert not trouble
        page.click("text=Stop the bench")
        page.wait_for_selector("#status:has-text('stopped from the live page')")
        page.wait_for_selector("#zero:has-text('all kits are at 0 W')")
        assert page.inner_text("#folder").endswith(str(tmp_path / "out"))
        page.wait_for_selector("#figures strong")
        assert page.locator("#figures dt").all_text_contents() == [
            "Lights on",
            "Energy served",
            "Supply firm",
            "Bill",
        ]
        page.close()
        assert process.wait(120) == 3
        assert "all kits are at 0 W" in process.stdout.read()
    live = feederlab.Result(tmp_path / "out")
    replay = feederlab.run(
        feederlab.load(tmp_path / "out/scenario.yaml", {"days": len(live.intervals) // 24 + 1})
    )
    assert live["service.outage_h"] > 0
    for result in (live, replay):
        faults = result.events[result.events.kind.str.match("grid|battery")]
        assert faults.kind.tolist()[:3] == ["grid_down", "battery_failure", "grid_up"]
        assert faults.household.iloc[1] == NAMES[0]
    for table, last in (
        ("intervals", 1),
        ("households", len(NAMES)),
    ):  # the stop falls inside the last interval
        one, other = (getattr(result, table).select_dtypes("number") for result in (live, replay))
        assert (one[:-last] - other[: len(one) - last]).abs().max().max() < 2e-6


def test_a_kit_that_stays_on_is_named_on_the_page_in_the_terminal_and_atop_the_report(
    browser, mosquitto, tmp_path
):
    page, warning = browser.new_page(), "h3 has not confirmed 0 W: cut its power"
    options = "--broker", str(mosquitto.address), "--set", "bench.devices={h3: {}}"
    with PlainKit(mosquitto.address, "h3") as kit, bench(tmp_path, *options) as (process, address):
        page.goto(address)
        until(lambda: kit.seq)
        kit.fields = lambda: PlainKit.fields(kit, battery_w=6)
        page.click("text=Stop the bench")
        page.wait_for_selector(f"#zero.bad:has-text('{warning}')")
        assert next(line for line in process.stdout if "0 W" in line) == warning + "\n"
        assert not (tmp_path / "out/report.html").exists()
        kit.silent = True
        assert process.wait(120) == 3
    page.goto((tmp_path / "out/report.html").as_uri())
    assert warning in page.inner_text("header > :first-child")
    page.close()


def test_a_ring_is_drawn_with_its_tie_which_feeds_a_household_whose_own_line_is_cut(browser, tmp_path):
    cut = "events=[{kind: line_cut, day: 1, households: [h3]}]"
    page = browser.new_page()
    with bench(tmp_path, "--set", "feeder.layout=ring", "--set", cut, "--set", "battery.capacity_wh=0") as (
        _,
        address,
    ):
        page.goto(address)
        page.wait_for_selector("#feeder .line.cut")
        lines = dict(
            text.removeprefix("Line ").split(": ")
            for text in page.locator(".line > title").all_text_contents()
        )
        assert (len(lines), lines["h3-busbar"]) == (4, "cut")
        assert 0.3 < float(lines[f"{NAMES[1]}-h3"].split()[0]) < 0.7  # h3's own small load
        assert "Nobody is dark" in page.inner_text("#status")
        page.close()


def test_an_order_to_a_stalled_bench_is_never_called_failed_and_outages_are_told_apart(browser, tmp_path):
    page = browser.new_page(color_scheme="dark")
    page.clock.install()
    with bench(tmp_path, "--set", "outages=[{day: 1, hours: 700}]") as (process, address):
        page.goto(address)
        page.wait_for_selector('#status:has-text("Grid down, in the scenario\'s own outage.")')
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 29)"
        psutil.Process(process.pid).suspend()
        page.click("text=Cut the grid")
        page.clock.fast_forward(60_000)
        page.wait_for_selector("#status:has-text('No contact')")
        assert page.inner_text("#orders") == "“Cut the grid” is not confirmed yet."
        psutil.Process(process.pid).resume()
        page.wait_for_selector("#status:has-text('and also cut by hand')")
        assert page.is_hidden("#orders")

        def lose_the_reply(route):
            route.fetch()
            route.abort()

        page.route("**/act?*", lose_the_reply)
        page.click("text=Restore the grid")
        page.wait_for_selector("#status:has-text('own outage.')")
        page.clock.fast_forward(5000)
        assert page.is_hidden("#orders")
        page.close()


def test_strangers_change_nothing_and_a_stalled_browser_holds_nothing_up(tmp_path):
    def state():
        return json.loads(request(address, "/state")[1])

    with bench(tmp_path) as (process, address):
        url = urlsplit(address)
        assert url.hostname == "127.0.0.1"
        for stranger in (
            {"token": None},
            {"token": "%C3%A9"},
            {"Host": "other.test"},
            {"Origin": "http://other.test"},
        ):
            for path, order in (
                ("/", None),
                ("/state", None),
                ("/act", {"action": "cut"}),
                ("/act", {"action": "stop"}),
            ):
                assert request(address, path, order, **stranger)[0] == 403
        for nonsense in ({"action": "melt"}, {"action": "fail", "household": "h9"}, ["cut"]):
            assert request(address, "/act", nonsense)[0] == 400
        with socket.create_connection((url.hostname, url.port)) as stalled:
            head = f"POST /act?{url.query} HTTP/1.1\r\nHost: {url.netloc}\r\nContent-Length: 20\r\n\r\n"
            stalled.sendall(head.encode())
            before = len(state()["points"])
            until(lambda: len(state()["points"]) > before + 5)
            stalled.setblocking(False)
            with pytest.raises(BlockingIOError):  # so the run went on while the server still waited for it
                stalled.recv(1)
            assert request(address, "/act", {"action": "stop"})[0] == 200
            assert process.wait(120) == 3
    result = feederlab.Result(tmp_path / "out")
    assert "stopped from the live page" in result["cut_short"]
    assert result["bench.speed"] == 300
    assert not result.settings["outages"]
    assert not result.settings["events"]
