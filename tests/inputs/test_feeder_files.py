import json
import sys

import numpy as np
import pytest
from inputs.skies import save

from feederlab.errors import InputError
from feederlab.inputs.feeder import read_layout
from feederlab.scenario.equipment import FeederLayout
from plant.audit import to_pandapower
from plant.feeder import Feeder

HOUSEHOLDS = [
    {"id": "Año", "line_m": 1200, "pv_w": 30, "battery_wh": 60, "battery_w": 20, "soc_start": 0.5},
    {"id": "7", "line_m": 80.5},
]
LINES = [
    {"from": "busbar", "to": "pole", "length_m": 50, "ohm_per_km": 2.5},
    {"from": "pole", "to": "h1", "length_m": 20},
]


def layout(tmp_path, key, text):
    return read_layout(FeederLayout(**{key: str(save(tmp_path, text.replace("|", "\n"), "feeder.csv"))}))


@pytest.mark.parametrize(
    "text",
    [
        "id,line_m,pv_w,battery_wh,battery_w,soc_start|Año,1200,30,60,20,0.5|7,80.5,,,,",
        "id,line_m,pv_w,battery_wh,battery_w,soc_start,phone|Año,1.2 km,30 W,60Wh,20,50%,0712|7.0,80.5",
        "Survey||Household;Distance (km);PV [Wp];Battery (kWh);Battery (W);SoC (%)"
        "|Año;1,2;30;0,06;20;50|7;0,0805",
        "Name,Line length,Panel,Battery,Battery,SoC|,m,W,Wh,W,%|Año,1200,30,60,20,50|7,80.5,,,,|Total,1280.5",
    ],
)
def test_households(tmp_path, text):
    assert layout(tmp_path, "households", text) == FeederLayout(households=HOUSEHOLDS)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,length_m,ohm_per_km|busbar,pole,50,2.5|pole,h1,20,",
        "From bus\tTo bus\tLength (km)\tR (Ω/km)|Busbar\tpole\t0,05\t2,5|pole\th1\t0,02\t",
    ],
)
def test_lines(tmp_path, text):
    assert layout(tmp_path, "lines", text) == FeederLayout(lines=LINES)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("households", "id,pv_w|a,1|b,2||a,3", "row 5: the id 'a' is already that of row 2"),
        ("households", "id,pv_w|a,-5", "row 2, 'pv_w': '-5' should be greater"),
        ("households", "id,pv_w|a,lots", "row 2, 'pv_w': 'lots' is not a number"),
        ("households", "id,pv_w|a,#REF!", "row 2, 'pv_w': '#REF!' is not a number"),
        ("households", "id,battery|a,60", "battery_wh or battery_w"),
        ("households", "id,battery (Ah)|a,5", "in what unit"),
        ("households", "id,batery_wh|a,60", "Name it battery_wh"),
        ("households", "id;line_m|a;1,200", "may part thousands"),
        ("households", "id,pv_w", "no rows"),
        ("households", "id|" + "|".join(f"h{n}" for n in range(5001)), "limit of 5,000 rows"),
        ("lines", "from,to|busbar,h1", "no column 'length_m'"),
        ("lines", "from,to,length_m|busbar,,5", "row 2, 'to': the cell is empty"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal_names_the_cause(tmp_path, key, text, message):
    with pytest.raises(InputError, match=f"feeder.csv.*{message}"):
        layout(tmp_path, key, text)


def test_a_line_keeps_its_id_unless_several_share_it(tmp_path):
    text = "Line name,from,to,length_m|tie,a,b,5|ABC 16,busbar,a,5|ABC 16,busbar,b,5|,busbar,c,5"
    assert [line.id for line in layout(tmp_path, "lines", text).lines] == ["tie", None, None, None]
    with pytest.raises(InputError, match=r"row 2.*starts and ends at 'a'"):
        layout(tmp_path, "lines", "from,to,length_m|a,a,5")


FEEDER = Feeder.from_lines(
    24, [("busbar", "pole", 0.1), ("pole", "a", 0.4), ("pole", "b", 0.7), ("a", "b", 0.2)], ["a", "b", "b"]
)


@pytest.fixture
def net():
    return to_pandapower(FEEDER, ["a", "b", "shop"])


def imported(tmp_path, net, edit=lambda text: text):
    import pandapower

    return read_layout(FeederLayout(pandapower=save(tmp_path, edit(pandapower.to_json(net)), "net.json")))


def test_round_trip_through_pandapower(tmp_path, net):
    read = imported(tmp_path, net)
    lines = [(line.start, line.end, line.length_m * line.ohm_per_km / 1000) for line in read.lines]
    again = Feeder.from_lines(read.voltage_v, lines, [household.bus for household in read.households])
    assert read.pandapower is None and [household.id for household in read.households] == ["a", "b", "shop"]
    assert (again.voltage_v, again.buses) == (24, FEEDER.buses)
    np.testing.assert_allclose(again.line_ohm, FEEDER.line_ohm)
    assert [line.id for line in read.lines] == list(FEEDER.line_ids)
    np.testing.assert_array_equal(again.household_bus, FEEDER.household_bus)


def test_switches_parallel_lines_and_missing_names(tmp_path, net):
    import pandapower as pp

    pp.create_switch(net, 2, pp.create_line_from_parameters(net, 2, 3, 0.1, 8, 0, 0, 1), "l", closed=False)
    pp.create_switch(net, 0, coupled := pp.create_bus(net, 0.024), "b")
    pp.create_load(net, coupled, 0)
    pp.create_load(net, 1, 0, in_service=False)
    net.line.loc[0, "parallel"] = 2
    read = imported(tmp_path, net)
    assert [line.ohm_per_km for line in read.lines] == [4, 8, 8, 8]
    assert [(household.id, household.bus) for household in read.households[3:]] == [("h4", "busbar")]


def test_nothing_that_a_network_names_is_imported(tmp_path, net, monkeypatch):
    save(tmp_path, "", "named_in_the_file.py")
    monkeypatch.syspath_prepend(tmp_path)

    def name_a_module(text):
        document = json.loads(text)
        document["_object"]["bus"]["_module"] = "named_in_the_file"
        document["_object"]["extra"] = {"_module": "named_in_the_file", "_class": "Thing", "_object": "{}"}
        return json.dumps(document)

    assert len(imported(tmp_path, net, name_a_module).households) == 3
    assert "named_in_the_file" not in sys.modules


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("ext_grid", "in_service", False, "0 ext_grids"),
        ("load", "name", "twin", "several loads are named 'twin'"),
        ("bus", "vn_kv", 20.0, "voltage_v of 20000"),
        ("line", "length_km", 0.0, "length_m of 0"),
    ],
)
def test_a_network_that_is_no_feeder_is_refused(tmp_path, net, table, column, value, message):
    net[table][column] = value
    with pytest.raises(InputError, match=f"net.json.*{message}"):
        imported(tmp_path, net)


@pytest.mark.parametrize("text", ["", "[]", '{"bus": 3}', "[" * 100_000], ids=len)
def test_other_json_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="not a pandapower network"):
        read_layout(FeederLayout(pandapower=save(tmp_path, text, "net.json")))
