"""What `show` prints and `export` writes, in LaTeX above all."""

import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from pdifmp.display.latex_table import latex_table
from pdifmp.display.latex_text import escaped, formula
from tests.helpers.typesetting import typeset

LAST_SEED = 2**63 - 1
LABELS = [
    *("[first]", "*star", r"\input{x} 5% & #1 $2_a^b ~", "a<b>c|d", "--- ''q'' !` \"", "1e5"),
    *("λ₀ Ωμέγα µ", "Crédit Zürich łódź Ångström", "€5 £3 ±2 −1 ½ m²", "日本 😀", "a\n\nb\x1b"),
]


def bodies(text):
    """The rows of each tabular, as lists of fields."""
    parts = re.findall(r"\\midrule\n(.*?)\\bottomrule", text, re.DOTALL)
    return [[row.removesuffix(r" \\").split(" & ") for row in p.splitlines()] for p in parts]


def numbers(text):
    return re.findall(r"[-+]?\d[\d.]*", text)


def made_up(labels, price=1.0, stderr=0.01, shortfall=0.0, status=1):
    ds = xr.Dataset(coords={"case": labels, "method": "ls_pdifmp", "alpha": -1e-6})
    given = {"price": price, "stderr": stderr, "shortfall": shortfall, "status": status}
    return ds.assign({n: ("case", pd.Series(v, labels).values) for n, v in given.items()})


@pytest.mark.parametrize("variable", ["price", "premium", "hedge_ratio"])
def test_latex_has_the_numbers_that_show_prints(invoke, demo_store, variable):
    chosen = "s0=36,44", "eta=0", "delta=s0", "method=ls,pdifmp", "--var", variable
    _, table = invoke("show", demo_store, *chosen)[1].split("\n\n")
    shown = [row for row in table.splitlines()[1:] if not row.startswith("(")]
    assert invoke("export", demo_store, "t.tex", *chosen)[0] == 0
    text = Path("t.tex").read_text()
    (rows,) = bodies(text)
    assert len(rows) == 18
    assert [numbers(" ".join(row)) for row in rows] == list(map(numbers, shown))
    assert all(held in text for held in ("eta~=~$0$", "delta~=~s0", "paths~=~$8000$", "hindsight"))
    assert ("standard error" in text) == (variable != "hedge_ratio")
    assert invoke("export", demo_store, "--format", "latex", *chosen)[1] == text


def test_a_long_and_wide_table_keeps_every_cell_on_its_pages(invoke, demo_store, demo):
    assert invoke("export", demo_store, "all.tex")[0] == 0
    assert Path("all.tex").read_text().count(r" \pm ") == demo.price.size
    assert int(re.search(r"\((\d+) pages", typeset("all.tex"))[1]) >= 6


def test_any_label_compiles():
    ds = made_up(LABELS).assign_coords(run="50%_{a}")
    Path("labels.tex").write_text(text := latex_table(ds, "price"), encoding="ascii")
    typeset("labels.tex")
    (rows,) = bodies(text)
    assert [row[0] for row in rows] == list(map(escaped, LABELS))
    assert r"run~=~50\%\_\{a\}" in text


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("[a]*", "{[}a{]}{*}"),
        ("5% & #_${}", r"5\% \& \#\_\$\{\}"),
        ("\\<|>", r"\textbackslash{}\textless{}\textbar{}\textgreater{}"),
        ("a--b", "a-{}-b"),
        ("λ₀Δ", r"$\lambda$\textsubscript{0}$\Delta$"),
        ("e\u0301ü", r"\'{e}\"{u}"),
        ("日", "{[}U+65E5{]}"),
    ],
)
def test_text_prints_as_it_reads(text, written):
    assert escaped(text) == written


def test_numbers_have_minus_signs_powers_allowances_and_their_legend():
    assert formula("-1e-06") == r"$-1{\times}10^{-6}$"
    ds = made_up(
        list("abcd"),
        price=[-1.234e-7, 4.4778, 2.0, float("nan")],
        stderr=[1.2e-9, 0.0012, 0.01, float("nan")],
        shortfall=[0, 0.0031, 0, 0],
        status=[1, 1, 4, 2],
    )
    Path("t.tex").write_text(text := latex_table(ds, "price"))
    assert bodies(text)[0] == [
        ["a", r"$-1.234{\times}10^{-7} \pm 0.012{\times}10^{-7}$", ""],
        ["b", r"$4.4778 \pm 0.0012$", "$(+0.0031)$"],
        ["c", r"$2.000 \pm 0.010$", "capped"],
        ["d", "failed", ""],
    ]
    assert all(said in text for said in ("(+x)", "capped:", r"alpha~=~$-1{\times}10^{-6}$"))
    assert "(+x)" not in latex_table(ds.isel(case=[0, 2]), "price")
    typeset("t.tex")


def test_show_lists_the_paths_and_seeds_that_were_asked_for(invoke, study_store, study):
    header, *rows = invoke("show", study_store)[1].split("\n\n")[1].splitlines()
    rows = [row.split() for row in rows if not row.startswith("(")]
    assert header.split()[:4] == ["s0", "lambda0", "paths", "seed"]
    assert len(rows) == 6 + 8 + 1
    assert rows[-1][:5] == ["44", "3", "32000", str(LAST_SEED), "-"]
    last = study.price.sel({"method": "ls_pdifmp"}).values[-1, -1, -1, -1]
    assert float(rows[-1][5]) == pytest.approx(last, abs=1e-3)

    heading = invoke("show", study_store, "paths=8000", f"seed={LAST_SEED}")[1].split("\n\n")[0]
    assert " ".join(heading.split()).count(f"paths=8000, seed={LAST_SEED}") == 1
    assert "no spec asked for any" in invoke("show", study_store, "s0=36", "seed=2")[1]


def test_exports_keep_every_digit_of_a_seed(invoke, study_store, study):
    for name in ("a.csv", "a.parquet", "a.nc", "a.tex"):
        assert invoke("export", study_store, name)[0] == 0
    for rows in (pd.read_csv("a.csv"), pd.read_parquet("a.parquet")):
        assert set(rows.seed) == {1, 2, LAST_SEED}
        assert rows.groupby("paths").price.count().tolist() == [21, 3, 3]
    xr.testing.assert_equal(xr.load_dataset("a.nc").price, study.price)
    assert f"${LAST_SEED}$" in Path("a.tex").read_text()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("t.tex --var prize", "did you mean 'price'?"),
        ("t.csv --var premium", "--var: csv holds every variable"),
        ("t.tex s0=36 seed=2", "no spec asked for any of these cells"),
    ],
)
def test_a_table_that_cannot_be_written(invoke, study_store, arguments, said):
    status, _, err = invoke("export", study_store, *arguments.split())
    assert status != 0
    assert said in err
    assert not list(Path().glob("t.*"))
