"""Prices in one currency, and tariffs that differ by weekday."""

import pytest
from support import run

import feederlab
from feederlab.scenario.load import to_yaml

SMALL = {
    "feeder.households": 2,
    "controller.name": "rule",
    "outages": [{"day": 1, "at": "9:00", "hours": 15}],
}
WORKDAYS = ["mon", "tue", "wed", "thu", "fri"]


def test_per_usd_scales_every_amount_of_a_result():
    dollars, shillings = (
        run(SMALL | {"prices": prices}) for prices in ({}, {"currency": "KES", "per_usd": 130})
    )
    for key in (
        "bill.import",
        "bill.wear",
        "bill.lost_load",
        "equipment.per_year",
        "equipment.price_per_kwh",
    ):
        assert shillings[key] == pytest.approx(130 * dollars[key]) and dollars[key] > 0
    assert not shillings["caveats"]


def test_a_given_price_is_never_converted_and_a_default_only_once(tmp_path):
    plain = feederlab.load(None, {"prices": {"currency": "EUR", "import_per_kwh": 0.2}})
    converted = plain.changed({"prices.per_usd": 0.5}).changed({"seed": 2}).changed({"prices.per_usd": 0.9})
    assert (converted.prices.import_per_kwh, converted.prices.wear_per_kwh) == (0.2, 0.09)
    for scenario in (plain, converted):
        (tmp_path / "again.yaml").write_text(to_yaml(scenario))
        again = feederlab.load(tmp_path / "again.yaml").prices
        assert again.model_dump() == scenario.prices.model_dump()
        assert again.unconverted == scenario.prices.unconverted


def test_a_tariff_by_weekday_is_billed_and_foreseen_across_the_weeks_end():
    class Reader:
        def plan(self, seen):
            foreseen.append(seen.import_per_kwh)
            return feederlab.Plan(0.0)

    foreseen = []
    tariff = [
        {"from": "06:00", "to": "06:00", "per_kwh": 0.3, "every": WORKDAYS},
        {"from": "06:00", "to": "06:00", "per_kwh": 0.1, "every": ["sat", "sun"]},
    ]
    changes = {"start": "2026-01-03", "days": 3, "step.control_s": 3600, "prices.import_per_kwh": tariff}
    rows = run(changes | {"feeder.households": 1}, controller=Reader).intervals
    by_hour = [0.3] * 6 + [0.1] * 48 + [0.3] * 18  # from Saturday
    assert rows.import_per_kwh.tolist() == by_hour
    assert all(foreseen[hour].tolist() == by_hour[hour : hour + 24] for hour in range(48))


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ([{"per_kwh": 1, "every": WORKDAYS}, {"per_kwh": 2, "every": "sat"}], "no prices at 00:00 on sun"),
        ([{"per_kwh": 1, "days": WORKDAYS}], "Did you mean 'every'"),
        ([{"up_to_kwh": 30, "per_kwh": 1}, {"per_kwh": 2}], "block tariffs.* are not supported"),
        ({"tiers": [[30, 1], [100, 2]]}, "block tariffs.* are not supported"),
    ],
)
def test_a_tariff_that_cannot_be_read_gets_the_right_hint(tariff, words):
    with pytest.raises(feederlab.InputError, match=words):
        feederlab.load(None, {"prices.import_per_kwh": tariff})


def test_a_plan_for_the_bill_keeps_nearer_its_schedule_when_that_has_a_price():
    changes = {"days": 3}
    free, priced = (run(changes | {"prices.off_schedule_per_kwh": price}, "weak-grid") for price in (0, 1))
    assert priced["energy.unused_import_wh"] < 0.5 * free["energy.unused_import_wh"]
    assert priced["bill.total"] < free["bill.total"] + free["energy.unused_import_wh"] / 1000
    assert priced["service.firm"] == 1


def test_a_plan_for_the_bill_charges_on_a_cheap_sunday_night_for_a_dear_monday():
    def sunday_wh(monday_per_kwh):
        tariff = [{"per_kwh": monday_per_kwh, "every": WORKDAYS}, {"per_kwh": 0.1, "every": ["sat", "sun"]}]
        changes = {
            "start": "2026-01-04",
            "feeder.households": 1,
            "pv.rated_w": 0,
            "controller.objective": "bill",
        }
        return run(
            changes
            | {"prices.import_per_kwh": tariff, "controller.outages.per_month": 0, "battery.soc_start": 0.2}
        ).intervals.stored_wh.iloc[-1]

    assert sunday_wh(0.1) < 20 and sunday_wh(0.8) > 58
