"""`--controller exec:COMMAND`, with real processes."""

import json
import signal

import numpy as np
import psutil
import pytest
from benches import started, until
from pandas.testing import assert_frame_equal
from remote.outsiders import BLACKOUT, Keep, javascript, pids, program
from support import run

import feederlab
from feederlab.remote.messages import ALL_FIELDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def fallbacks(result):
    return result.events[result.events.kind == "fallback"].detail


def test_javascript_and_its_python_twin_give_the_same_rows():
    changes = BLACKOUT | {"controller.options": {"keep_soc": 0.9}}
    theirs, ours = (run(changes, controller=each) for each in (javascript(), Keep))
    assert theirs["controller.fallbacks"] == 0
    assert theirs["service.flexible_unserved_wh"] > 0
    assert_frame_equal(theirs.households, ours.households, check_exact=True)
    assert not ours.households.equals(run(BLACKOUT, controller=Keep).households)


def drilled(controller):
    village = feederlab.load(None, {"days": 1, "battery.capacity_wh": 25})
    return feederlab.drill(village, hours=8, every_h=8, controller=controller)


def test_they_give_the_same_rows_in_a_drill():
    theirs = drilled(javascript())
    assert theirs.flexible_unserved_wh.sum() > 0
    assert_frame_equal(theirs, drilled(Keep), check_exact=True)


def test_each_blackout_of_a_drill_finds_a_program_with_the_memory_of_its_own_past(tmp_path):
    class Counting:
        count = 0

        def plan(self, seen):
            self.count += 1
            return feederlab.Plan(0.0, flexible_allowed=self.count % 7 / 7)

    counting = program(tmp_path, 'plan["flexible_allowed"] = count % 7 / 7')
    assert_frame_equal(drilled(counting), drilled(Counting), check_exact=True)
    assert all(map(gone, pids(tmp_path)))


def test_a_program_with_no_memory_is_not_started_again_for_each_blackout(tmp_path):
    drilled(program(tmp_path, greeting='{"fields": [], "stateless": True}'))
    assert len(pids(tmp_path)) <= 2  # for the first blackout, and for the undisturbed run


CHILD = 'open(sys.argv[0] + ".pids", "a").write(f"{subprocess.Popen([\'sleep\', \'600\']).pid} ")'


@pytest.mark.parametrize(
    ("fault", "said", "lasts"),
    [
        (f"{CHILD}; time.sleep(600)", "did not answer within 1 s", True),
        ("sys.exit(7)", "ended with status 7", True),
        (f"{CHILD}; os._exit(0)", "did not answer|ended with status", True),  # its child holds the pipe
        ("os.close(1); time.sleep(600)", "ended with status", True),
        ('[print("x" * 1000) for _ in iter(int, 1)]', "not a JSON object", True),
        ('print("Segmentation fault"); continue', "Segmentation fault.*not a JSON object", False),
        (r'os.write(1, b"\xff\xfe\n"); continue', "not a JSON object", False),
        ('plan = {"battery_w": [1, 2]}', r"battery_w has shape \(2,\)", False),
        ('plan = {"battery_w": float("nan")}', "NaN", False),
        ('plan = {"battery": 0}', "no field 'battery'.*battery_w", False),
        ("time.sleep(1.5)", "did not answer within 1 s", False),
    ],
    ids=["hang", "exit", "orphan", "closed", "flood", "rubbish", "binary", "shape", "nan", "typo", "late"],
)
def test_a_faulty_program_falls_back_and_leaves_nothing_running(tmp_path, fault, said, lasts):
    result = run({"controller.deadline_s": 1}, controller=program(tmp_path, f"if n == 10: {fault}"))
    assert result["complete"]
    assert fallbacks(result).head(1).str.contains(said).all()
    assert result["controller.fallbacks"] == (96 - 9 if lasts else 1)
    until(lambda: all(map(gone, pids(tmp_path))), 10)


def test_a_misspelt_field_is_named_with_the_right_one(tmp_path):
    result = run(controller=program(tmp_path, greeting='{"fields": ["pv"]}'))
    assert result["controller.fallbacks"] == 96
    assert "no field 'pv'" in fallbacks(result).iloc[0]


def test_a_killed_run_takes_its_program_with_it(tmp_path):
    hanging = program(tmp_path, f"{CHILD}; time.sleep(600)")
    with started("run", "village", "--controller", hanging, "--out", tmp_path / "out") as process:
        until(lambda: any(tmp_path.glob("*.pids")) and len(pids(tmp_path)) == 2, 300)
        process.send_signal(signal.SIGKILL)
    until(lambda: all(map(gone, pids(tmp_path))), 10)


def test_a_program_that_names_no_fields_is_sent_what_a_class_sees(tmp_path):
    class Watching:
        def plan(self, seen):
            shown.append(seen)
            return feederlab.Plan(0.0)

    shown = []
    run(controller=Watching)
    run(controller=program(tmp_path, 'if n == 50: open(sys.argv[0] + ".json", "w").write(line)', "{}"))
    sent = json.loads((tmp_path / "my controller.py.json").read_text())["observation"]
    assert set(sent) == set(ALL_FIELDS)
    assert sent["time"] == shown[49].time.isoformat()
    for name in ("pv_w", "soc", "discharge_limit_w", "last_voltage_v", "past_sun_pu"):
        assert np.array_equal(sent[name], getattr(shown[49], name))


@pytest.mark.parametrize(
    ("command", "said"),
    [("exec:", "names no command"), ("exec:no-such-program x", "no program"), ("exec:node 'x", "quotes")],
)
def test_a_command_that_cannot_run_is_refused(command, said):
    with pytest.raises(feederlab.InputError, match=said):
        run(controller=command)


@pytest.mark.parametrize("name", ["exec:node keep.js", "mqtt"])
def test_a_scenario_cannot_name_one(name):
    with pytest.raises(feederlab.InputError, match="runs no code"):
        feederlab.load(None, {"controller.name": name})


def test_a_programs_options_are_swept_and_a_changed_program_is_not_resumed(tmp_path):
    def swept(body):
        village, levels = feederlab.load(None, {"days": 1}), {"controller.options.level": [1, 2]}
        feederlab.sweep(village, tmp_path / "out", vary=levels, controller=program(tmp_path, body))

    swept("pass")
    swept("pass")
    assert len(pids(tmp_path)) == 2
    with pytest.raises(feederlab.InputError):
        swept('plan["battery_w"] = 1')


def test_two_long_commands_that_differ_at_their_end_are_compared(tmp_path):
    command = program(tmp_path, 'plan["flexible_allowed"] = float(sys.argv[1])')
    village, out = feederlab.load(None, {"days": 1}), tmp_path / "out"
    table = feederlab.compare(village, out, only="rule", controller=[f"{command} 0", f"{command} 1"])
    served = table.set_index("controller")["service.served"]
    assert served[f"{command} 0"] < served[f"{command} 1"]
    assert len(list((out / "runs").iterdir())) == 3
