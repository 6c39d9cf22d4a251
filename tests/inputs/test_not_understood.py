"""A file that is no table is refused by every reader, and never taken as an empty one."""

import pytest
from inputs.skies import read, read_outage_log, save

from feederlab.errors import InputError
from feederlab.inputs.feeder_tables import read_households, read_lines
from feederlab.inputs.loads import read_loads
from feederlab.scenario.events import Outage
from feederlab.scenario.files import LoadProfiles

READERS = {
    "outages": lambda path: read_outage_log(Outage(file=path), "UTC"),
    "availability": lambda path: read_outage_log(Outage(file=path, start="2024-01-01", step="1 h"), "UTC"),
    "loads": lambda path: read_loads(LoadProfiles(file=path, unit="W"), ["h1"], "UTC"),
    "weather": read,
    "households": read_households,
    "lines": read_lines,
}
FORMATS = [
    ("JSON", '{"cuts":[{"name":"A","from":"2024-05-20T06:00Z","to":"2024-05-20T10:00Z"}]}'),
    ("JSON", '{\n "id": 1, "start": "2024-05-20 06:00", "end": "2024-05-20 10:00"\n}'),
    ("JSON", "[1, 1, 0, 1]"),
    ("XML", '<?xml version="1.0"?>\n<cuts>\n<cut name="A" start="06:00" end="10:00"/>\n</cuts>'),
    ("XML", "<cuts>\n <cut><start>06:00</start> <end>10:00</end></cut>\n</cuts>"),
    ("HTML", "\n<!DOCTYPE html>\n<html><body>Sign in to start, or end your session</body></html>"),
    ("HTML", "<table><tr><td>start</td><td>end</td></tr></table>"),
    ("PDF", "%PDF-1.7\n\0\1 start end"),
    ("iCalendar", "BEGIN:VCALENDAR\nDTSTART:20240520T060000Z\nDTEND:20240520T100000Z\n"),
]
PROSE = [
    "The supply will be interrupted from morning to evening",
    "Power off from Monday, until Tuesday",
    "Dear customer,\nPlease give your name and id\nThe power is off from 9:00 to 17:00 on 20 May 2024.\n",
    "start=2024-05-20 06:00,end=2024-05-20 10:00",
    "2024-05-20 06:00,2024-05-20 10:00\nstart,end",
]


@pytest.mark.parametrize("reader", READERS)
def test_another_format_is_named(tmp_path, reader):
    for name, text in FORMATS:
        with pytest.raises(InputError, match=f"export.csv: .*{name}"):
            READERS[reader](save(tmp_path, text, "export.csv"))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("text", PROSE)
def test_prose_is_refused(tmp_path, reader, text):
    with pytest.raises(InputError, match=r"notice\.txt"):
        READERS[reader](save(tmp_path, text, "notice.txt"))


@pytest.mark.parametrize(
    "text",
    ["start end", "Outages in May 2024\n\nNo.;Start (UTC+5:30);End;Cause of the outage\n;;;\nTotal;;;\n"],
)
def test_a_header_alone_is_an_empty_log(tmp_path, text):
    assert READERS["outages"](save(tmp_path, text)) == []


@pytest.mark.parametrize(
    "rows", ["soon,later", "2024-05-20 00:00,2024-05-20 00:00", "2024-05-20 06:00;2024-05-20 10:00"]
)
def test_rows_that_cannot_be_read_are_not(tmp_path, rows):
    with pytest.raises(InputError, match="row 2"):
        READERS["outages"](save(tmp_path, f"start,end\n{rows}\n"))
