"""Running `feederlab commission`, and reading its report."""

import json

from typer.testing import CliRunner

from feederlab.cli import app


def commission(folder, url, devices, wait_s=60):
    """The exit status, and for each household the checks that failed and its whole report."""
    bench = {"devices": devices, "period_s": 0.2, "ttl_s": 1, "wait_s": wait_s}
    (folder / "lab.yaml").write_text(json.dumps({"bench": bench, "feeder": {"households": 11}}))
    words = ["commission", folder / "lab.yaml", "--broker", url, "--out", folder / "out"]
    done = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    reports = {}
    for line in (folder / "out/commission.txt").read_text().splitlines()[:-1]:
        if not line.startswith(" "):
            own = reports[line.partition(":")[0]] = []
        own.append(line)
    failed = {
        name: [line[2:17].strip() for line in own[1:] if "FAIL" in line] for name, own in reports.items()
    }
    assert all("\n".join(reports[name]).count("remedy") == len(failed[name]) for name in reports)
    return done.exit_code, failed, {name: "\n".join(own) for name, own in reports.items()}
