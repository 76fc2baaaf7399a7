"""Warnings about defaults that are unlikely to be meant."""

import re
import shutil
import tomllib
import warnings
from pathlib import Path

import pytest

import pdifmp
from pdifmp_sweeps.spec import read_call
from pdifmp_sweeps.spec_source import bundled_names
from pdifmp_sweeps.template import starter_spec
from tests.helpers.support import REPOSITORY

INDEX = {"s0": 5000, "strike": 5000}


def warned(spec):
    return pdifmp.load_spec(spec).warnings


def subjects(messages):
    return [message.split()[0] for message in messages]


def test_either_mend_for_alpha_gives_the_papers_model_in_another_currency():
    with pytest.warns(UserWarning, match="suits a price near 40, not s0 = 5000") as caught:
        pdifmp.price(**INDEX, paths=100)
    (message,) = (str(warning.message) for warning in caught)
    original = pdifmp.price(s0=40, method="european", paths=2000)
    for name in ("price_level", "alpha"):
        mend = {name: re.search(rf"{name} = ([\d.e-]*\d)", message)[1]}
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            mended = pdifmp.price(**INDEX, **mend, method="european", paths=2000)
        assert mended.price == pytest.approx(125 * original.price, abs=125 * original.stderr)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        (INDEX, ["alpha"]),
        ({"s0": 1.1, "strike": 1}, ["alpha"]),
        ({"s0": 80, "strike": 80}, ["alpha"]),
        ({"s0": 100, "strike": 70, "method": "pde"}, ["alpha"]),
        (INDEX | {"lambda0": 0, "eta": 1e-4}, ["alpha"]),
        (INDEX | {"α": 0.01}, []),
        (INDEX | {"price_level": 40}, []),
        (INDEX | {"price_level": "delta"}, []),
        (INDEX | {"method": "ls"}, []),
        (INDEX | {"lambda0": 0}, []),
        (INDEX | {"maturity": 0}, []),
        ({"s0": 79, "strike": 80}, []),
        ({"s0": 30, "strike": 100}, []),
        ({"s0": 70}, []),
        ({"s0": 24}, []),
        ({"s0": 100, "strike": 40}, []),
        ({"s0": 100}, ["strike"]),
        ({"s0": 1.1, "method": "ls"}, ["strike"]),
        ({"strike": 100}, ["s0"]),
        ({"beta": 2}, ["beta"]),
        ({"beta": 2, "eta": 0}, []),
        ({"beta": 2, "method": "ls"}, []),
        ({"cash_dividend": 0.5}, ["ex_dividend"]),
        ({"cash_dividend": 0.5, "ex_dividend": 0}, []),
        ({"ex_dividend": 0.1, "dividend_interval": 0.5}, ["ex_dividend"]),
        ({"dividend_interval": 0.5}, ["dividend_interval"]),
        ({"dividend_interval": 0.5, "cash_dividend": 0}, []),
    ],
    ids=str,
)
def test_a_call_a_spec_and_a_case_warn_alike(parameters, expected):
    assert subjects(read_call(parameters).warnings) == expected
    assert subjects(warned({"parameters": parameters})) == expected
    assert subjects(warned({"cases": [parameters]})) == expected


def test_a_sweep_warns_once_however_many_cells():
    spots = {"start": 4000, "stop": 6000, "step": 10}
    grid = {"method": ["ls", "pde"], "s0": spots, "strike": [4500, 5000], "lambda0": [0, 1]}
    (message,) = warned({"parameters": grid})
    assert "s0 = 5000" in message
    assert warned({"parameters": grid | {"alpha": [0, 0.01]}}) == ()
    assert pdifmp.load_spec({"parameters": grid}, {"alpha": 1e-4}).warnings == ()


def test_a_sweep_through_the_money_may_go_far_from_it():
    assert warned({"parameters": {"s0": [10, 40, 200]}}) == ()
    assert warned({"parameters": {"strike": [10, 40, 200]}}) == ()
    assert subjects(warned({"parameters": {"s0": [100, 200]}})) == ["strike"]


def test_a_sample_warns():
    sample = {"points": 8, "s0": [4000, 6000]}
    assert subjects(warned({"sample": sample})) == ["strike"]
    assert subjects(warned({"sample": sample, "parameters": {"strike": 5000}})) == ["alpha"]
    assert warned({"sample": sample | {"strike": [4000, 6000], "alpha": [0, 1e-4]}}) == ()


def test_a_gap_in_a_cases_file_is_a_default_of_that_case_alone():
    rows = "label,method,s0,strike,alpha\nstock,,36,,\nplain,ls,900,900,\nfx,,1,1,0.4\n"
    Path("book.csv").write_text(rows)
    (blank,) = warned({"cases": "book.csv"})
    assert blank.startswith("book.csv, line 2: strike is blank")
    Path("book.csv").write_text(rows + "index,,5000,5000,\nfund,,300,,0.001\n")
    _, alpha, strike = warned({"cases": "book.csv", "parameters": {"sigma": [0.2, 0.3]}})
    assert "s0 = 5000 (case 'index')" in alpha
    assert "s0 = 300 (case 'fund')" in strike
    assert warned({"cases": "book.csv", "parameters": {"alpha": 0, "strike": 40}}) == ()


def test_paths_have_no_strike_to_doubt():
    with pytest.warns(UserWarning) as caught:
        pdifmp.simulate(s0=100, paths=1, steps=1)
    assert subjects(str(warning.message) for warning in caught) == ["alpha"]


def test_the_starter_spec_warns_once_its_prices_are_edited():
    starter = tomllib.loads(starter_spec("mine"))
    assert warned(starter) == ()
    assert subjects(pdifmp.load_spec(starter, INDEX).warnings) == ["alpha"]
    uncommented = re.sub(r"^# (?!cases)(?=\w+ = )", "", starter_spec("mine"), flags=re.MULTILINE)
    assert warned(tomllib.loads(uncommented)) == ()


def test_the_projects_own_specs_are_silent():
    shutil.copy(REPOSITORY / "examples/chain.csv", "chain.csv")
    pages = [REPOSITORY / "README.md", *(REPOSITORY / "docs").glob("*.md")]
    snippets = re.findall(r"```toml\n(.*?)```", "".join(p.read_text() for p in pages), re.DOTALL)
    specs = [*bundled_names(), REPOSITORY / "examples/book.toml", *map(tomllib.loads, snippets)]
    assert [message for spec in specs for message in warned(spec)] == []


def test_the_command_line_warns_on_standard_error(invoke):
    code, out, err = invoke("price", "--s0", 5000, "--strike", 5000, "--paths", 100)
    assert (code, err.count("warning: alpha"), "alpha" in out) == (0, 1, False)
