"""A day's store holds that day's inputs, says which day it is, and says whether it is whole."""

import json
import time
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import pdifmp
from pdifmp_flows import daily_inputs
from pdifmp_flows.resuming import load_for_store
from pdifmp_storage.reader import read_store
from pdifmp_sweeps.spec import load_on
from pdifmp_tasks.results import Status
from tests.helpers.made_up import begin
from tests.helpers.support import assert_same_bits, edit_attributes, released_store, snapshot, sweep
from tests.soak.site import chain

DAY = date(2027, 3, 5)
DUE = datetime(2027, 3, 5, 17, tzinfo=UTC)
YESTERDAY = date.today() - timedelta(1)
SPEC = {"cases": "chain.csv", "parameters": {"alpha": 0.002}, "simulation": {"paths": 1000}}


@pytest.fixture(autouse=True)
def _with_little_waiting(monkeypatch):
    monkeypatch.setattr(daily_inputs, "QUIET_SECONDS", 0.01)


def write(lines, **keys):
    Path("chain.csv").write_text("".join(lines))
    Path("spec.json").write_text(json.dumps(SPEC | keys))


def undated(lines):
    return [line.partition(",")[2] for line in lines]


def inputs(due=DUE, zone="Europe/Vienna", note=print, store="day[s]/{date}.zarr"):
    return daily_inputs.inputs_of_run("spec.json", None, store, due, zone, note)


COUNTED = ["Quote Date,Spot,DTE,Type,Strike,IV,Bid\n", "2027-03-04,100,30,P,100,0.25,1\n"]


@pytest.mark.parametrize(
    ("lines", "keys", "valued"),
    [
        (chain(DAY), {}, "2027-03-05"),
        (chain(DAY), {"valuation_date": "2027-03-08"}, "2027-03-08"),
        (["As of March 4 2027\n", *undated(chain(DAY))], {}, "2027-03-04"),
        (undated(chain(DAY)), {"valuation_date": "today"}, "2027-03-05"),
        (COUNTED, {}, "2027-03-04"),
        (COUNTED, {"valuation_date": "2027-03-08"}, "2027-03-04"),  # the count is from the quote
        (undated(COUNTED), {}, None),
        (["label,s0,maturity\n", "a,36,1\n"], {"valuation_date": "2027-03-08"}, "2027-03-08"),
        ([*chain(DAY), *chain(DAY + timedelta(3))[1:2]], {}, None),
    ],
)
def test_a_store_records_the_day_that_maturities_count_from(lines, keys, valued):
    write(lines, **keys)
    begin(load_on(DAY, "spec.json", None), "out.zarr")
    ds = pdifmp.open("out.zarr")
    assert ds.attrs.get("valuation_date") == valued
    if valued and "expiry" in ds.coords:
        days = ds.expiry.values.astype("datetime64[D]") - np.datetime64(valued)
        assert np.allclose(days.astype(float) / 365, ds.maturity)


@pytest.mark.parametrize(
    ("age", "most", "refusal"),
    [(0, 0, ""), (3, 3, ""), (-1, 0, ""), (1, 0, "1 day old"), (4, "3", "4 days old")],
)
def test_max_quote_age_counts_from_the_day_of_valuation(age, most, refusal):
    write(chain(DAY), max_quote_age=most)
    day = DAY + timedelta(age)
    for today, overrides in [(day, None), (date(2030, 1, 1), {"valuation_date": day})]:
        if refusal:
            with pytest.raises(pdifmp.PdifmpError, match=f"spec.json: max_quote_age: .*{refusal}"):
                load_on(today, "spec.json", overrides)
        else:
            assert load_on(today, "spec.json", overrides).grid.size == 16


@pytest.mark.parametrize(
    ("lines", "keys", "refusal"),
    [
        (undated(chain(DAY)), {"valuation_date": "today"}, "does not say when it was quoted"),
        ([*chain(DAY), *chain(DAY - timedelta(1))[1:2]], {}, "of 2027-03-04 to 2027-03-05"),
        *[(chain(DAY), {"max_quote_age": bad}, "expected") for bad in (-1, 0.5, "x", True, [1])],
    ],
)
def test_max_quote_age_refuses_what_it_cannot_vouch_for(lines, keys, refusal):
    write(lines, **{"max_quote_age": 0} | keys)
    with pytest.raises(pdifmp.PdifmpError, match=f"max_quote_age: .*{refusal}"):
        load_on(DAY, "spec.json", None)


@pytest.mark.parametrize("days", [-1, 1])
def test_quotes_of_another_day_are_a_warning_in_the_store_or_else_a_failure(days):
    write(chain(DAY + timedelta(days)))
    begin(*inputs())
    (warning,) = json.loads(pdifmp.open("day[s]/2027-03-05.zarr").attrs["warnings"])
    assert f"of {DAY + timedelta(days)}, and this is the run of 2027-03-05" in warning
    write(chain(DAY + timedelta(days)), max_quote_age=0, valuation_date=str(DAY + timedelta(days)))
    with pytest.raises(pdifmp.PdifmpError, match="max_quote_age"):
        inputs(store="other.zarr")


def test_the_day_of_a_run_is_that_of_its_time_zone():
    write(chain(DAY + timedelta(1)), max_quote_age=0)
    assert inputs(zone="Asia/Tokyo")[0].warnings == ()


@pytest.mark.parametrize("store", ["day[s]/{date}.zarr", "./{date}/at-{time}.zarr", "one.zarr"])
@pytest.mark.parametrize(("rows", "warns"), [(6, True), (8, True), (9, False)])
def test_a_book_that_has_shrunk_by_half_gets_a_warning(store, rows, warns):
    for days, count in [(-9, 2), (-1, 16), (3, 16)][: 2 if store == "one.zarr" else 3]:
        write(chain(DAY)[: count + 1])
        begin(*inputs(DUE + timedelta(days), store=store))
    write(chain(DAY)[: rows + 1])
    shrunk = [warning for warning in inputs(store=store)[0].warnings if "shrunk" in warning]
    assert [f"to {rows} cases, from 16 in" in warning for warning in shrunk] == [True] * warns


@pytest.mark.parametrize("skew", [0, 3600, -3600])
def test_a_run_waits_for_a_file_that_is_still_changing_whatever_its_clock(skew, monkeypatch):
    lines, notes = chain(DAY), []
    write(lines[:3])
    clock = {"now": 0.0}

    def sleep(seconds):
        """A row arrives every half second."""
        clock["now"] += seconds
        count = min(3 + int(2 * clock["now"]), len(lines))
        if count != len(Path("chain.csv").read_text().splitlines()):
            Path("chain.csv").write_text("".join(lines[:count]))

    fake = type("Time", (), {"time": lambda: time.time() + skew, "monotonic": lambda: clock["now"]})
    fake.sleep = sleep
    monkeypatch.setattr(daily_inputs, "time", fake)
    monkeypatch.setattr(daily_inputs, "QUIET_SECONDS", 10)
    spec, _ = inputs(note=notes.append)
    assert (spec.grid.size, spec.warnings) == (16, ())
    assert notes == ["waiting for chain.csv, which is still changing"]

    monkeypatch.setattr(daily_inputs, "PATIENCE_SECONDS", 2)
    write(lines[:3])
    clock["now"] = 0.0
    assert "chain.csv was still changing after 2.0 s" in inputs()[0].warnings[0]


@pytest.mark.parametrize(
    "later",
    [
        chain(DAY + timedelta(3)),
        [],
        [line.replace(",0.25,", ",0.3,") for line in chain(DAY)],
        chain(DAY)[:11],
    ],
    ids=["another day", "empty", "the same day", "cut off"],
)
def test_a_repeated_run_finishes_its_store_although_the_file_has_moved_on(later):
    write(chain(DAY))
    first, store = inputs()
    begin(first, store, done=3)
    write(later)
    again, _ = inputs()
    assert (again.grid, again.settings, again.to_json()) == (
        first.grid,
        first.settings,
        first.to_json(),
    )
    begin(again, store)
    assert pdifmp.open(store).attrs["valuation_date"] == "2027-03-05"
    with suppress(pdifmp.PdifmpError):  # another run of that day must take the file as it is
        assert inputs(DUE + timedelta(hours=1))[0].grid != first.grid


def test_a_store_that_holds_several_days_claims_none():
    for days in (0, 3, 3):
        write(chain(DAY + timedelta(days)))
        begin(pdifmp.load_spec("spec.json"), "out.zarr")
        assert ("valuation_date" in pdifmp.open("out.zarr").attrs) == (days == 0)


@pytest.mark.parametrize("given", ["path", "loaded", "dated"])
def test_an_unfinished_store_resumes_on_its_own_day(given, run):
    lines, keys = undated(chain(YESTERDAY)), {"valuation_date": "today"}
    if given == "dated":
        lines, keys = chain(YESTERDAY), {"max_quote_age": 0}
    write(lines, **keys)
    begin(load_on(YESTERDAY, "spec.json", None), "out.zarr")
    resumed = run(pdifmp.load_spec("spec.json") if given == "loaded" else "spec.json")
    assert resumed.attrs["valuation_date"] == str(YESTERDAY)
    assert_same_bits(resumed, run(SPEC | {"valuation_date": YESTERDAY}, "whole.zarr"))


def test_only_an_unfinished_store_or_a_refresh_moves_today(invoke):
    write(undated(chain(YESTERDAY)), valuation_date="today", store="out.zarr")
    yesterdays = load_on(YESTERDAY, "spec.json", None)
    begin(yesterdays, "out.zarr", done=15)

    def day(overwrite=False, refresh=False):
        return load_for_store("spec.json", None, None, overwrite, refresh).spec.dating.valued

    assert (day(), day(overwrite=True)) == (YESTERDAY, date.today())
    begin(yesterdays, "out.zarr", done=1)
    assert (day(), day(refresh=True)) == (date.today(), YESTERDAY)
    before = snapshot("out.zarr")
    code, _, err = invoke("run", "spec.json")
    assert (code, snapshot("out.zarr")) == (2, before)
    assert f"valuation_date={YESTERDAY}" in err
    assert invoke("run", "spec.json", "--set", f"valuation_date={YESTERDAY}")[0] == 0


def test_check_passes_only_when_all_that_was_asked_for_has_ended(invoke):
    def codes():
        return tuple(invoke("status", "out.zarr", *flag)[0] for flag in ([], ["--check"]))

    first, second = (pdifmp.load_spec(sweep(s0=[s0], lambda0=[s0, 1])) for s0 in (36, 40))
    assert codes() == (2, 1)
    begin(first, "out.zarr", done=1)
    assert codes() == (0, 1)
    begin(second, "out.zarr", done=2)
    assert codes() == (0, 1)
    assert "check failed: 1 cell waiting, 0 failed" in invoke("status", "out.zarr", "--check")[2]
    begin(first, "out.zarr", done=1, status=Status.FAILED)
    assert codes() == (1, 1)
    begin(first, "out.zarr", done=1, status=Status.UNRESOLVED)
    assert (pdifmp.open("out.zarr").status == 0).sum() == 2  # the corners that nobody asked for
    assert codes() == (0, 0)
    begin(pdifmp.load_spec(sweep(s0=[36], lambda0=[40])), "out.zarr")
    assert codes() == (0, 1)


@pytest.mark.parametrize("record", ["damaged", 7, "eJwDAAAAAAE="])
def test_check_takes_every_cell_for_asked_where_the_record_is_lost(record, invoke):
    for s0 in (36, 40):
        begin(pdifmp.load_spec(sweep(s0=[s0], lambda0=[s0])), "out.zarr", done=1)
    edit_attributes("out.zarr", unasked=record)
    assert invoke("status", "out.zarr", "--check")[0] == 1


def test_a_run_does_not_excuse_what_an_earlier_release_left_unfinished(invoke):
    spec = released_store()
    assert (read_store("old.zarr").status == 0).any()
    begin(pdifmp.load_spec(spec, {"s0": [77]}), "old.zarr", done=10**6)
    assert invoke("status", "old.zarr", "--check")[0] == 1


@pytest.mark.parametrize("dated", [False, True])
def test_a_new_book_is_not_valued_on_the_day_of_an_unfinished_store(dated):
    def deliver(day):
        write(chain(day) if dated else undated(chain(day)), valuation_date="today")

    deliver(YESTERDAY)
    begin(load_on(YESTERDAY, "spec.json", None), "out.zarr")
    deliver(YESTERDAY + timedelta(7))
    spec = load_for_store("spec.json", None, "out.zarr", False, False).spec
    assert spec.dating.valued == date.today()


def test_running_the_same_book_on_a_later_day_leaves_the_date_of_its_store():
    write(["label,s0,maturity\n", "a,36,1\n"], valuation_date="today")
    for days, values in enumerate([[1, 2], [1, 2], [3, 4]]):
        begin(load_on(DAY + timedelta(days), "spec.json", {"lambda0": values}), "out.zarr", done=2)
        assert pdifmp.open("out.zarr").attrs["valuation_date"] == "2027-03-05"


@pytest.mark.parametrize(
    ("later", "priced", "warnings"),
    [
        ([36, 37, 38], [36, 37, 38], 0),
        ([36], [36], 1),
        ([37, 38], [36, 37], 0),
        (None, [36, 37], 0),
    ],
)
def test_a_repeated_run_follows_a_wider_or_narrower_spec_and_no_other(later, priced, warnings):
    Path("spec.json").write_text(json.dumps(sweep(s0=[36, 37])))
    begin(*inputs())
    Path("spec.json").write_text(json.dumps(sweep(s0=later)) if later else "{")
    again, _ = inputs()
    assert (list(again.grid.values_of("s0")), len(again.warnings)) == (priced, warnings)


def test_a_dated_book_with_sampled_maturities_can_be_joined():
    write(
        ["label,s0\n", "a,36\n", "b,37\n"],
        valuation_date="today",
        sample={"points": 4, "maturity": [0.5, 1]},
    )
    for days in (0, 1):
        begin(load_on(DAY + timedelta(days), "spec.json", None), f"{days}.zarr")
    assert pdifmp.open("*.zarr").valuation_date.values.tolist() == ["2027-03-05", "2027-03-06"]
