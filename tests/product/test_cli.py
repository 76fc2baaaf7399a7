"""The command line, as a user meets it."""

import csv
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdifmp
from tests.helpers.support import cli, snapshot, sweep


def test_price(invoke):
    expected = pdifmp.price(method="ls", s0=38, alpha=-1e-6, n_exercise=10, paths=1e4)
    flags = ["--method", "LS", "--S0", "38", "--α", "-1e-6", "--n-exercise", "10", "--paths=1e4"]
    code, out, _ = invoke("price", *flags, "--json")
    assert (code, json.loads(out)["price"], json.loads(out)["parameters"]["s0"]) == (
        0,
        expected.price,
        38,
    )
    value, error = map(float, invoke("price", *flags)[1].splitlines()[0].split("±"))
    assert abs(value - expected.price) < error / 10


def test_a_diverged_price_is_said_in_words(invoke):
    flags = ["--option", "call", "--alpha", "0.1", "--lambda0", "5"]
    code, out, _ = invoke("price", *flags)
    assert (code, out.split(":")[0]) == (1, "diverged")
    assert not re.search(r"\b(nan|inf)\b", out)
    assert json.loads(invoke("price", *flags, "--json")[1])["price"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("price --sigma -1 --s0 x", "2 faults"),
        ("price --sigmaa 1", "--sigma"),
        ("price --s0 36 --spot 44", "s0: given twice"),
        ("run demo --set eta=0,005", "use a point for decimals"),
        ("run ~nobody-at-all/x.toml", "no such file"),
        ("run demoo", "did you mean 'demo'?"),
        ("run .", "is a directory"),
        ("run demo --set s0", "expected NAME=VALUE"),
        ("run demo --set sigmaa=1", "did you mean 'sigma'?"),
        ("run demo --workers 0", "workers: must be from 1"),
        ("run demo --workers 2 --scheduler tcp://127.0.0.1:1", "give one"),
        ("run demo --store /dev/null/x.zarr", "choose another path"),
        ("run demo --store ftp://127.0.0.1/x", "use a local path or s3://"),
        ("status nowhere.zarr", "does not exist"),
        ("show STORE s0=37", "there is no '37'; the store has 36, 38, 40, 42, 44"),
        ("show STORE colour=1", "is unknown"),
        ("show STORE --var prize", "did you mean 'price'?"),
        ("export STORE out.xlsx", "end it in .csv, .parquet or .nc"),
        ("report STORE -o /dev/null/x.html", "choose another path"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(invoke, demo_store, arguments, message):
    code, out, err = invoke(*arguments.replace("STORE", str(demo_store)).split())
    assert (code, out) == (2, "")
    assert message in err
    assert os.listdir() == []


@pytest.mark.services
def test_init_dry_run_and_run(invoke):
    assert invoke("init")[0] == 0
    assert "File exists" in invoke("init")[2]
    before = snapshot(".")
    code, out, _ = invoke("run", "sweep.toml", "--dry-run")
    assert (code, snapshot("."), os.listdir()) == (0, before, ["sweep.toml"])
    assert re.search(
        r"cells +30\nalready stored +0\nto compute +30, of which 20 distinct\ntasks", out
    )

    done = cli("run", "sweep.toml", "--no-prefect")
    assert done.returncode == 0, done.stderr
    assert "30 done" in done.stdout
    assert "30/30 cells" in done.stderr
    assert "\x1b" not in done.stderr
    scope = {}
    exec(done.stdout.splitlines()[-1], scope)
    assert scope["ds"].price.size == 30

    before = snapshot(".")
    assert re.search(
        r"already stored +20\n",
        invoke("run", "sweep.toml", "--dry-run", "--set", "λ0=0.4,0.6,1")[1],
    )
    assert snapshot(".") == before


@pytest.mark.services
@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "pdifmp", "run", "demo", "--no-prefect", "--set", "paths=5e4"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command, stderr=theirs, stdout=subprocess.DEVNULL, env=environment
    ) as driver:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert driver.returncode == 0
    assert re.search(r"━.*/810 cells.* s left", shown.decode())


def test_show(invoke, demo_store, demo):
    code, out, _ = invoke(
        "show", demo_store, "S0=36,44", "lambda0=0.6", "eta=0", "alpha=1e-2", "delta=K"
    )
    header, *rows = out.split("\n\n")[1].splitlines()[:3]
    assert (code, header.split()) == (0, ["s0", "ls", "ls_pdifmp", "pdifmp"])
    numbers = np.array([re.sub(r"±|\(.*?\)", "", row).split() for row in rows], float)
    expected = demo.sel(s0=[36, 44], lambda0=0.6, eta=0, alpha=0.01, delta="strike")
    assert (abs(numbers[:, 1::2] - expected.price.T) <= expected.stderr.T / 10).all()
    assert "210 more rows" in invoke("show", demo_store)[1]


def test_export_keeps_every_digit(invoke, demo_store, demo):
    for name in ("a.csv", "a.parquet", "a.nc"):
        assert invoke("export", demo_store, name)[0] == 0
    for table in (pd.read_csv("a.csv", converters={"price": float}), pd.read_parquet("a.parquet")):
        assert table.price.tolist() == demo.price.values.ravel().tolist()
        assert table.iloc[-1][["method", "s0", "delta", "strike"]].tolist() == [
            "pdifmp",
            44,
            "strike",
            40,
        ]
    with xr.open_dataset("a.nc") as saved:
        xr.testing.assert_equal(saved, demo)
        assert saved.attrs["spec"] == demo.attrs["spec"]
    assert len(invoke("export", demo_store, "method=ls", "s0=36")[1].splitlines()) == 1 + 54


def test_labels_stay_text(invoke, run):
    labels = ["=1+1", "-2+3", "@x", "[bold]<script>", "$(id)"]
    run(
        sweep()
        | {
            "name": "../[red]x",
            "cases": [{"label": text, "s0": 30 + n} for n, text in enumerate(labels)],
        },
        None,
    )
    assert os.listdir() == ["red-x.zarr"]
    assert all(text in invoke("show", "red-x.zarr")[1] for text in labels)
    assert "../[red]x" in invoke("status", "red-x.zarr")[1]
    rows = list(csv.DictReader(invoke("export", "red-x.zarr")[1].splitlines()))
    assert [row["case"] for row in rows] == ["'=1+1", "'-2+3", "'@x", *labels[3:]]
    assert len(invoke("export", "red-x.zarr", "case==1+1")[1].splitlines()) == 2
    with pytest.raises(pdifmp.PdifmpError, match="no control characters"):
        pdifmp.load_spec({"name": "\x1b[2J"})


@pytest.mark.services
def test_a_users_own_modules_do_not_shadow_ours_in_helper_processes():
    Path("pdifmp_flows.py").write_text("raise SystemExit('shadowed')")
    command = [
        Path(sys.executable).with_name("pdifmp"),
        "run",
        "demo",
        "--no-prefect",
        "--set",
        "paths=10",
    ]
    assert subprocess.run(command, capture_output=True).returncode == 0
