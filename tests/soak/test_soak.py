"""A real `serve` through the events of a month: every day is made once, or reaches the webhook."""

import json
import os
import random
import shutil
from datetime import date, datetime, timedelta
from itertools import count
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

import pdifmp
from tests.helpers.support import assert_same_bits
from tests.soak import events
from tests.soak.site import SPEC, Site, chain, store_of

pytestmark = pytest.mark.services

ZONE = "Europe/Vienna"
ALERTED = ("Failed", "Crashed", "Missed")


def evenings(first):
    """The due times, worked out without Prefect."""
    days = (first + timedelta(days) for days in count())
    return (day.replace(hour=18) for day in days if day.weekday() < 5)


def soak(happenings, rng, run, **environment):
    if not shutil.which("cc"):
        pytest.skip("putting the clock forward needs a C compiler")
    first = datetime(date.today().year + 1, 3, 23, tzinfo=ZoneInfo(ZONE))  # the clocks soon change
    days, expected = evenings(first), {}
    with Site("0 18 * * 1-5", ZONE, **environment) as site:
        site.set_clock(first)
        site.deliver((first - timedelta(1)).date())
        site.start()
        site.install_alerts()
        for event in happenings:
            for due, states in event(site, days, rng).items():
                expected[due] = states
                alerts = [state for state in states if state in ALERTED]
                site.wait_for(lambda due=due, states=states: site.states(due) == states)
                site.wait_for(lambda due=due, alerts=alerts: site.alerts_of(due) == alerts)
                print(f"{due:%a %d %b}  {event.__name__:<32}{', '.join(states)}", flush=True)
        assert {due: site.states(due) for due in expected} == expected
        site.stop()
    assert len(site.alerts) == sum(s in ALERTED for states in expected.values() for s in states)
    assert not any("Traceback" in life.output for life in site.lives)

    whole = [due for due, states in expected.items() if states[-1] == "Completed"]
    assert sorted(Path("days").iterdir()) == list(map(store_of, whole))
    for due in whole:
        Path("chain.csv").write_text("".join(chain(due.date())))
        alone = run(SPEC | {"valuation_date": due.date()}, f"undisturbed/{due.date()}.zarr")
        stored = pdifmp.open(store_of(due))
        assert_same_bits(stored, alone)
        assert stored.attrs["valuation_date"] == str(due.date())
        assert json.loads(stored.attrs["warnings"]) == []
        assert sum(each["jobs"] for each in json.loads(stored.attrs["runs"])) <= stored.status.size
        assert (stored.status == 1).all()
    return expected


@pytest.mark.slow
def test_a_bad_week(run):
    week = [events.power_cut_in_a_run_for_days, events.server_killed]
    assert len(soak(week, random.Random(0), run)) >= 4


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_month_of_soak(run):
    seed = int(os.environ.get("SOAK_SEED") or random.randrange(10**9))
    print(f"\nSOAK_SEED={seed}")
    rng = random.Random(seed)
    month = [*events.EVERY, *rng.choices(events.EVERY, k=12)]
    rng.shuffle(month)
    cache = str(Path("cache").absolute())  # one of its own, which the first day fills
    assert len(soak([events.calm, *month], rng, run, NUMBA_CACHE_DIR=cache)) >= 30
