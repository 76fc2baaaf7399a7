"""Specs as people save and type them."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdifmp
from pdifmp_sweeps.assignments import read_assignments
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.spec import load_spec
from pdifmp_sweeps.spec_source import bundled_names
from tests.helpers.support import effort

CLEAN = """\
name = "clean"
[parameters]
method = ["ls", "ls_pdifmp"]
s0 = { start = 36, stop = 40, step = 2 }
lambda0 = [0.4, 0.6]
alpha = 0.000001
delta = ["strike", 38]
strike = 42
maturity = 2
rate = 0.05
eta = 0.1
[simulation]
paths = 100000
"""
TYPED = """\
 Name = " clean "
[ PARAMETERS ]
Method = ["LS+PDifMP", " LS", "ls"]
S0 = [40, "36", 38.0, 36.0]
λ0 = { Start = "0.4", STOP = 0.6, num = 2 }   # it's 100% a comment
"α" = 1e-6
δ = [38.0, "K"]
K = " 42 "
T = 2.0
r = 5%
η = "10 %"
[Simulation]
Paths = 1e5
"""
YAML = """\
name: clean
parameters:
  method: [LS, ls_pdifmp]
  s0: {start: 36, stop: 40, step: 2}
  λ0:
    - .4
    - 0.60
  alpha: 1e-6
  delta: [strike, 038]
  K: 42
  T: 2
  r: 5%
  eta: "0.1"
simulation: {paths: 1e5}
"""


def load(content, name="spec.toml", **overrides):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_spec(name, overrides)


def refusal(content, name="spec.toml"):
    with pytest.raises(SpecError) as caught:
        load(content, name)
    assert str(caught.value).startswith(f"{name}: ")
    return str(caught.value)


def test_a_clean_spec():
    spec = load(CLEAN)
    assert {axis.name: axis.values for axis in spec.grid.axes} == {
        "method": ("ls", "ls_pdifmp"), "s0": (36, 38, 40), "lambda0": (0.4, 0.6), "delta": (38, "strike"),
    }  # fmt: skip
    assert (spec.grid.fixed["rate"], spec.grid.fixed["sigma"], spec.settings.seed) == (0.05, 0.2, 1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1253"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.toml", TYPED), ("a.YML", YAML), ("a.json", json.dumps(tomllib.loads(CLEAN), indent=1))],
    ids=["toml", "yaml", "json"],
)
def test_every_way_of_saving_it_reads_the_same(encoding, line_end, name, text):
    assert load(text.replace("\n", line_end).encode(encoding), name) == load(CLEAN)


def test_a_guessed_code_page_is_reported():
    spec = load('name = "Zürich"'.encode("cp1252"))
    assert spec.name == "Zürich"
    assert "read in the Windows code page cp1252" in spec.warnings[0]


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ({"start": 0, "stop": 0.3, "step": 0.1}, (0, 0.1, 0.2, 0.3)),
        ({"start": 0, "stop": 0.35, "step": 0.1}, (0, 0.1, 0.2, 0.3)),
        ({"start": 0, "stop": 1, "num": 4}, (0, 1 / 3, 2 / 3, 1)),
        ({"start": 0.001, "stop": 1, "num": 4, "log": True}, (0.001, 0.01, 0.1, 1)),
        ([5, {"start": 0, "stop": 1, "step": 1}], (0, 1, 5)),
        (np.arange(4) * 0.1, (0, 0.1, 0.2, 0.3)),
        (np.array([0.3, 0.1], "f4"), (0.1, 0.3)),
        ({"start": 0, "stop": 1, "step": 1 / 12}, tuple(n / 12 for n in range(13))),
        (range(3), (0, 1, 2)),
        ([-0.0], (0,)),
    ],
)
def test_axes_hold_the_decimals_that_were_meant(written, values):
    spec = load_spec({"parameters": {"eta": written}})
    assert spec.grid.axis("eta").values == values
    assert load_spec(json.loads(spec.to_json())) == spec


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lamda0 = 1", "parameters.lamda0: unknown key; did you mean 'lambda0'?"),
        ("paths = 10", "it belongs under [simulation]"),
        ("s0 = 1\nS0 = 2", "parameters.s0: given twice, as 's0' and 'S0'; keep one"),
        ("s0 = 1\ns0 = 2", "keep one of them"),
        ("s0 = []", "parameters.s0: the list is empty"),
        ("s0 = {start = 1, stop = 2, step = 0}", "step must be above 0"),
        ("s0 = {start = 1, stop = 2, step = -1}", "step must be above 0"),
        ("s0 = {start = 2, stop = 1, step = 1}", "swap start and stop"),
        ("s0 = {start = 1, stop = 2}", "either step or num"),
        ("s0 = {start = 1, stop = 2, step = 1e-12}", "the limit is 100,000"),
        ("s0 = {start = 1, stop = 2, num = 1e300}", "the limit is 100,000"),
        ("s0 = nan", "parameters.s0: nan is not a finite number"),
        ("s0 = 10²", "expected a number, got '10²'"),
        ('mu0 = "rate + dividend"', "expected a number"),
        ("s0 = true", "expected a number, got True"),
        ("s0 = [[1]]", "expected a number, got [1]"),
        ('s0 = "1,5"', "use a point for decimals"),
        ("sigma = -0.2", "parameters.sigma: must be from 0"),
        ("lambda0 = [1, -1]", "parameters.lambda0: must be from 0"),
        ("rate = 6", "for 6 per cent write 0.06"),
        ('method = "lsm"', "did you mean 'ls'?"),
        ("method = ls", "line 2"),
        ('delta = "spot price"', "it may also be 's0' or 'strike'"),
        ("n_exercise = 2.5", "must be a whole number"),
        ("n_exercise = 1e6", "must be from 1 to 10000"),
        ("lambda0 = [1, 9e5]", "a path would jump about 9e+05 times"),
        ("maturity = 100\nrate = 0.5", "the limit is 20"),
        (
            "s0 = {start=1, stop=9, num=5000}\nstrike = {start=1, stop=9, num=5000}",
            "25,000,000 cells",
        ),
        ("[simulation]\ntarget_stderr = [1, 2]", "simulation.target_stderr: takes one value"),
        ("[simulation]\npaths = 1e15", "simulation.paths: must be from 2"),
        ('[simulation]\npaths = 1e8\nconvention = "paper"', "keeps every path in memory"),
        ('[cluster]\nclass = "os.system"', "is not a cluster class of"),
        ('[cluster]\nclass = "distributed.__main__.Cluster"', "is not a cluster class of"),
        ("s0 = " + "[" * 100_000, "nested more than"),
        ("a." * 100_000 + "a = 1", "nested more than"),
        ("# " + "x" * 600_000, "larger than the limit of 512 KiB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_names_its_field_and_mend(line, message):
    assert message in refusal(f"[parameters]\n{line}\n")


def test_all_faults_come_at_once():
    message = refusal('nam = "x"\n[parameters]\nsigma = -1\ns0 = []\n[simulation]\nseed = "a"')
    assert "4 faults" in message
    assert all(
        field in message
        for field in ("nam:", "parameters.sigma", "parameters.s0", "simulation.seed")
    )


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 20)}]\n" for n in range(9)
)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", "name: !!python/object/apply:os.mkdir [ran]", "tag"),
        ("a.yaml", BOMB, "holds more than"),
        ("a.yaml", "[" * 100_000, "nest"),
        ("a.yaml", "parameters:\n  s0: 1\n  s0: 2", "s0: given twice"),
        ("a.yaml", "parameters:\n\ts0: 1", "line 2"),
        ("a.json", '{"parameters": {"s0": 1, "s0": 2}}', "s0: given twice"),
        ("a.json", '{"parameters": {"s0": NaN}}', "not a finite number"),
        ("a.json", "[" * 100_000, "nested more than"),
        ("a.json", "[1]", "expected a table"),
        ("a.toml", "", "is empty"),
        ("a.toml", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe\x81", "save it as UTF-8"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_of_the_file(name, content, message):
    assert message in refusal(content, name)
    assert not Path("ran").exists()


def test_a_sigma_of_20_gets_a_warning():
    assert "did you mean 0.2?" in load("[parameters]\nsigma = 20").warnings[0]
    with pytest.warns(UserWarning, match="did you mean 0.2"):
        pdifmp.price(method="ls", sigma=20, paths=10)


def test_a_call_that_rests_on_rare_paths_gets_a_warning():
    assert (
        "rare paths" in load('[parameters]\noption = "call"\nsigma = 4\nmaturity = 4').warnings[0]
    )


def test_overrides():
    typed = (
        "S0=30:34:2",
        "λ0 = 1,2",
        "eta={start=0, stop=1, num=3}",
        "alpha=[-1e-3]",
        "paths=1e3",
        "method=LS",
    )
    spec = load(CLEAN, **read_assignments(typed))
    assert [spec.grid.values_of(name) for name in ("s0", "lambda0", "eta", "alpha", "method")] == [
        (30, 32, 34), (1, 2), (0, 0.5, 1), (-0.001,), ("ls",),
    ]  # fmt: skip
    assert spec.settings.paths == 1000
    assert load_spec(spec, {"seed": 5}).grid == spec.grid


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_specs_are_valid(name):
    assert load_spec(name).name == name


def test_the_demo_sweeps_five_parameters_and_three_methods():
    grid = load_spec("demo").grid
    assert grid.dims == ("method", "s0", "lambda0", "eta", "alpha", "delta")
    assert grid.size >= 500


KEYS = st.sampled_from(
    [
        "name",
        "store",
        "parameters",
        "simulation",
        "cases",
        "sample",
        "cluster",
        "class",
        "adapt",
        "options",
        "s0",
        "delta",
        "method",
        "mu0",
        "n_exercise",
        "paths",
        "seed",
        "start",
        "stop",
        "step",
        "num",
        "log",
        "points",
        "label",
    ]
)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | KEYS
DOCUMENTS = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4)
)


@settings(max_examples=effort(600, 150), derandomize=True, deadline=None, database=None)
@given(
    st.dictionaries(KEYS, DOCUMENTS, max_size=3),
    st.sampled_from([None, "parameters", "simulation", "sample", "cluster"]),
)
def test_any_document_is_accepted_or_refused_plainly(document, section):
    try:
        spec = load_spec({section: document} if section else document)
    except SpecError as error:
        assert error.faults
    else:
        assert spec.grid.size >= 1
