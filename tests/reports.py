"""Reading a report without a browser, and enlarging a result without running it."""

import html
import json
import re

import numpy as np
import pandas as pd

HOSTILE = ("<script>alert(1)</script>", "</script>", "<b>", "%{x}", "=1+1", "$a$ &amp;", "007")
LONG = [f"The compound beside the water tank, north of the market, house {number:02}" for number in range(60)]
TITLE = "</title></script><script>alert(2)</script><!--"


class Report:
    def __init__(self, path):
        page = path.read_text(encoding="utf-8")
        self.body, _, rest = page.partition("<body>")[2].partition(
            '<script type="application/json" id="data">'
        )
        data = json.loads(rest.partition("</script>")[0])
        self.charts, self.timeline = data["charts"], data["timeline"]
        self.feeder = data["feeder"]
        self.top = _text(self.body.partition("</header>")[0])
        self.text = _text(self.body)

    @property
    def figures(self):
        """Those in large type, by label: each one's value, and whether it is marked as missed."""
        found = re.findall(r'<div( class="missed")?><dt>(.*?)</dt><dd><strong>(.*?)</strong>', self.body)
        return {_text(label): (_text(value), bool(missed)) for missed, label, value in found}

    def table(self, name):
        body = self.body.partition(f'<table id="{name}">')[2].partition("</table>")[0].partition("<tbody>")[2]
        return [list(map(_text, re.findall("<td.*?</td>", row))) for row in re.findall("<tr.*?</tr>", body)]

    def series(self, chart, name):
        """A line of a chart over time, by local time."""
        figure = self.charts[chart]
        (trace,) = (trace for trace in figure["data"] if trace["name"] == name)
        times = pd.to_datetime(np.cumsum(figure["gaps_s"]), unit="s")
        return pd.Series(trace["y"], times, dtype=float) / trace["divisor"]


def _text(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def edit_summary(folder, **changes):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8")) | changes
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")


def edit_table(path, change):
    table = pd.read_csv(path, dtype={"household": str}, keep_default_na=False)
    change(table).to_csv(path, index=False)


def enlarge(folder, intervals, households):
    """Fill a run's two large tables with noise, which is the hardest case for the report's size."""
    rng = np.random.default_rng(1)
    times = pd.date_range("2026-01-01", periods=intervals, freq="15min").astype(str) + "+03:00"
    names = [f"h{number}" for number in range(households)]

    def noise(table, **fixed):
        values = rng.integers(10_000, 99_999, size=(len(fixed["time"]), table.shape[1])) / 1000
        return pd.DataFrame(values, columns=table.columns).assign(**fixed)

    edit_table(folder / "intervals.csv", lambda table: noise(table, time=times, ok=1, weather_filled=0))
    own = {"time": times.repeat(households), "household": names * intervals, "soc": 0.5, "stale": 0}
    edit_table(folder / "households.csv", lambda table: noise(table, **own))
    edit_summary(folder, intervals=intervals, households=households)
