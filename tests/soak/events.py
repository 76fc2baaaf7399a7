"""What befalls a schedule in a month. Each event takes the next due times, from `days`, and returns
the states in which the flow runs of each must end.

"""

import os
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import psutil

from tests.soak.site import chain, store_of

WHOLE = ["Completed"]
_RUN, _SERVER = "pdifmp_flows.schedules.run_process", "pdifmp_flows.tracking.host"


def _come_due(site, due, delivered=True):
    if delivered:
        site.deliver(due.date())
    site.set_clock(due)


def _held_in_its_store(site, due):
    """The run, stopped once it has begun the store. None if it has ended before we could look."""
    site.wait_for((store_of(due) / "zarr.json").exists)
    with suppress(psutil.NoSuchProcess):
        if run := site.process(_RUN):
            run.suspend()
            if site.states(due) == ["Running"]:
                return run
            run.resume()
    return None


def calm(site, days, rng):
    _come_due(site, due := next(days))
    return {due: WHOLE}


def stopped_across_the_due_time(site, days, rng):
    site.set_clock((due := next(days)) - timedelta(minutes=15))
    site.stop()
    site.deliver(due.date())
    site.set_clock(due + timedelta(seconds=5))
    site.start()
    return {due: WHOLE}


def stopped_three_times_in_one_run(site, days, rng):
    _come_due(site, due := next(days))
    for count in range(3):
        running = ["Stopped"] * count + ["Running"]
        site.wait_for(lambda running=running: site.states(due) == running)
        site.stop()
        site.start()
    return {due: ["Stopped"] * 3 + WHOLE}


def shut_down_in_a_run(site, days, rng):
    _come_due(site, due := next(days))
    if not (run := _held_in_its_store(site, due)):
        return {due: WHOLE}
    site.stop(everything=True, then=run.resume)
    site.start()
    return {due: ["Stopped", *WHOLE]}


def run_killed(site, days, rng):
    _come_due(site, due := next(days))
    if not (run := _held_in_its_store(site, due)):
        return {due: WHOLE}
    run.kill()
    return {due: ["Crashed", *WHOLE]}


def power_cut_in_a_run_for_days(site, days, rng):
    """By the time that the run is resumed, its quotes have long been replaced."""
    _come_due(site, due := next(days))
    states = ["Crashed", *WHOLE] if _held_in_its_store(site, due) else WHOLE
    site.kill_everything()
    return {due: states} | _come_back(site, days, rng)


def switched_off_for_days(site, days, rng):
    site.stop()
    return _come_back(site, days, rng)


def asleep_for_days(site, days, rng):
    *missed, latest = (next(days) for _ in range(rng.randint(2, 5)))
    _come_due(site, latest)
    return {due: ["Missed"] for due in missed} | {latest: WHOLE}


def _come_back(site, days, rng):
    """On the morning after the latest due time."""
    *missed, latest = (next(days) for _ in range(rng.randint(2, 6)))
    site.deliver(latest.date())
    site.set_clock(latest + timedelta(hours=14))
    site.start()
    return {due: ["Missed"] for due in missed} | {latest: WHOLE}


def server_killed(site, days, rng):
    site.process(_SERVER).kill()
    _come_due(site, due := next(days))
    site.wait_for(lambda: "our Prefect server has ended" in site.served.output)
    return {due: WHOLE}


def file_late(site, days, rng):
    _come_due(site, due := next(days), delivered=False)
    site.wait_for(lambda: site.states(due) == ["AwaitingRetry"])
    site.deliver(due.date())
    return {due: WHOLE}


def file_never_comes(site, days, rng):
    _come_due(site, due := next(days), delivered=False)
    return {due: ["Failed"]}


def rebooted_with_an_empty_file(site, days, rng):
    site.stop()
    Path("chain.csv").write_text("")
    site.start()
    return calm(site, days, rng)


def file_half_written(site, days, rng):
    """It grows by a character at a time until the run has been at it for a while."""
    text = "".join(chain((due := next(days)).date()))
    cut = rng.randrange(len(text) // 4)
    with Path("chain.csv").open("w", buffering=1) as file:
        file.write(text[:cut])
        site.set_clock(due)
        patience = 20
        while patience:
            file.write(text[cut])
            file.flush()
            cut, patience = cut + 1, patience - (site.states(due) == ["Running"])
        file.write(text[cut:])
    return {due: WHOLE}


def cache_damaged(site, days, rng):
    files = sorted(Path("cache").rglob("*.kernel"))
    for path in rng.sample(files, rng.randint(1, len(files))):
        os.truncate(path, rng.choice([0, path.stat().st_size // 2]))
    return calm(site, days, rng)


EVERY = [
    calm,
    stopped_across_the_due_time,
    stopped_three_times_in_one_run,
    shut_down_in_a_run,
    run_killed,
    power_cut_in_a_run_for_days,
    switched_off_for_days,
    asleep_for_days,
    server_killed,
    file_late,
    file_never_comes,
    rebooted_with_an_empty_file,
    file_half_written,
    cache_damaged,
]
