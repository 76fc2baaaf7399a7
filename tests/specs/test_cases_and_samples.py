import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdifmp
from pdifmp_sweeps.errors import SpecError
from tests.helpers.support import assert_kept, assert_same_bits

BOOK = [
    {"label": "Zürich, long", "s0": 36.5, "strike": 1040.25, "option": "put", "rate": 0.06},
    {"label": "007", "s0": 44, "strike": 40, "option": "call", "rate": 0.035},
]
FILES = {
    "plain": 'label,s0,strike,option,rate\n"Zürich, long",36.5,1040.25,put,0.06\n007,44,40,call,0.035\n',
    "german": "Label;S0;K;Option;r\nZürich, long;36,5;1.040,25;Put;6%\n007;44;40;CALL;3,5 %\n",
    "tabs": "label\ts0\tstrike\toption\trate\t\nZürich, long\t36.5\t1,040.25\tput\t6e-2\t\n007\t44\t40\tcall\t0.035\t",
    "titled": 'Book, as of Friday\n\n,,\n label , s0,strike,option,rate\n\n"Zürich, long", 36.5 ,"1040.25",put,.06\n,,,,\n007,44,40,call,0.035\n\n',
    "hinted": "sep=;\nlabel;s0;strike;option;rate\nZürich, long;36.5;1040.25;put;\n007;44;40;call;0.035\n",
}


def load_book(content, **rest):
    Path("specs").mkdir(exist_ok=True)
    Path("specs/book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("specs/spec.toml").write_text('cases = "book.csv"\n')
    return pdifmp.load_spec("specs/spec.toml", rest)


@pytest.mark.parametrize("style", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_book_as_spreadsheets_save_it(style, encoding):
    content = FILES[style].replace("\n", "\r\n").encode(encoding)
    assert load_book(content).grid == pdifmp.load_spec({"cases": BOOK}).grid


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "label,s0,strik\na,1,2",
            "book.csv, line 1, column 'strik': unknown key; did you mean 'strike'?",
        ),
        ("K,strike\n1,2", "strike is given twice, as 'K' and 'strike'"),
        ("label,s0\n\na,x", "book.csv, line 3, s0: expected a number, got 'x'"),
        ("label,s0\na,1\na,2", "line 3: the label 'a' is also on book.csv, line 2"),
        ("label,s0\na,36,5", "line 2: has a value in a column with no name"),
        ("label,s0,strike\na,36", "line 2: has 2 cells, fewer than the header"),
        ("s0;strike\n36,5;1.040", "line 2, strike: 1.040 is ambiguous; write 1040 or 1.0400"),
        ('s0,strike\n36,"1,040"', "1,040 is ambiguous"),
        ("label,s0\n", "there are none"),
        ('s0,label\n36,"deep\n38,mid\n', "check its quotes"),
        ("label,s0\na,36\nTotal,36", "line 3: looks like a row of totals"),
        ("label,s0\nZürich Genève,1".encode() + b"\n\xff,2", "save it as UTF-8"),
        ("1,2\n3,4", "no header found"),
        ("s0\n" + "1\n" * 60_000, "more than 50,000 rows"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_fault_in_a_book_names_its_row(content, message):
    with pytest.raises(SpecError) as caught:
        load_book(content)
    assert message in str(caught.value)


def test_a_parameter_moves_in_one_place_only():
    with pytest.raises(SpecError, match=r"s0: is swept in both \[parameters\] and cases"):
        pdifmp.load_spec({"cases": BOOK, "parameters": {"s0": [1, 2]}})
    assert "has no effect" in pdifmp.load_spec({"cases": BOOK, "parameters": {"s0": 1}}).warnings[0]


def test_an_override_replaces_a_column_of_the_book():
    spec = load_book(FILES["plain"], rate=[0.01, 0.02], S0=50)
    assert spec.grid.axis("case").values == ("Zürich, long", "007")
    assert (spec.grid.dims, spec.grid.fixed["s0"]) == (("case", "rate"), 50)
    assert pdifmp.load_spec(json.loads(spec.to_json()) | {"cases": BOOK}).grid == spec.grid


def test_other_forms_of_a_book():
    expected = pdifmp.load_spec({"cases": BOOK})
    assert pdifmp.load_spec({"cases": pd.DataFrame(BOOK)}) == expected
    grouped = load_book(
        'label,s0,strike,Notes\nРоссийская книга,"1,250.5","1,200",mine'.encode("cp1251")
    )
    assert grouped.grid.axis("case").values == ("Российская книга",)
    assert grouped.grid.axis("case").table == {"s0": (1250.5,), "strike": (1200,)}


def with_cases(cases, **parameters):
    return {
        "cases": cases,
        "parameters": {"lambda0": [1, 2], **parameters},
        "simulation": {"paths": 500},
    }


def test_cases_cross_with_the_grid_resume_and_extend(run):
    first = run(with_cases(BOOK))
    assert first.price.dims == ("case", "lambda0")
    assert (
        first.price.sel(case="007", lambda0=2)
        == pdifmp.price(s0=44, option="call", rate=0.035, lambda0=2, paths=500).price
    )
    assert first.mu0.values.tolist() == [0.06, 0.035]

    more = [{"label": "new", "s0": 30, "sigma": 0.3, "mu0": 0.1}, *BOOK]
    extended = run(with_cases(more))
    assert extended.case.values.tolist() == ["Zürich, long", "007", "new"]
    assert extended.sigma.values.tolist() == [0.2, 0.2, 0.3]
    assert_kept(first, extended)
    assert_same_bits(extended, run(with_cases(more), "fresh.zarr").sel(case=extended.case))

    with pytest.raises(pdifmp.PdifmpError, match="s0: it is 44 in the cells"):
        extended.pdifmp.sel(case="007", s0=30)
    with pytest.raises(
        pdifmp.PdifmpError, match="case '007' has s0 44 in the store and 45 in the spec"
    ):
        run(with_cases([BOOK[1] | {"s0": 45}]))


def test_cases_without_labels_are_named_by_their_values():
    grid = pdifmp.load_spec(
        {"cases": [{"s0": 36, "K": 41}, {"s0": 38}], "parameters": {"strike": 45}}
    ).grid
    assert grid.axis("case").values == ("s0=36 strike=41", "s0=38")
    assert grid.values_of("strike") == (41, 45)


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_a_sample_has_one_point_in_each_stratum(design):
    ranges = {
        "s0": [32, 48],
        "lambda0": {"start": 0.1, "stop": 10, "log": True},
        "n_exercise": [1, 4],
    }
    grid = pdifmp.load_spec(
        {"sample": {"design": design, "points": 16, "indices": False, **ranges}}
    ).grid
    assert sorted(np.floor(grid.values_of("s0"))) == list(range(32, 48))
    assert sorted(np.floor(8 * np.log10(grid.values_of("lambda0")))) == list(range(-8, 8))
    assert np.bincount(grid.values_of("n_exercise")).tolist() == [0, 4, 4, 4, 4]


def test_more_sobol_points_extend_a_store(run):
    def sample(points, seed=1):
        ranges = {"s0": [32, 48], "eta": [0, 1]}
        return {"sample": {"points": points, "seed": seed, **ranges}, "simulation": {"paths": 100}}

    first, extended = run(sample(2)), run(sample(4))
    assert (first.sizes["sample"], extended.sizes["sample"]) == (8, 16)
    assert_kept(first, extended)
    with pytest.raises(pdifmp.PdifmpError, match="sample 0 has s0"):
        run(sample(4, seed=2))
    run(sample(8, seed=2), "other.zarr")
    assert pdifmp.open("*.zarr").pdifmp.sensitivity().cells_used.values.tolist() == [32, 16]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"s0": [32, 48], "points": 100}, "use 64 or 128"),
        ({"s0": [48, 32]}, "the low end must be below"),
        ({"s0": 36}, "expected two numbers"),
        ({"points": 8}, "give at least one range"),
    ],
)
def test_faults_of_a_sample(table, message):
    with pytest.raises(SpecError, match=message):
        pdifmp.load_spec({"sample": table})
