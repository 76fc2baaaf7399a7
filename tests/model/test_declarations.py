"""A parameter, a method or a variable is declared once, and a forgotten step fails here."""

import json
import math
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import pdifmp
from pdifmp_tasks.cells import make_cell, to_columns
from pdifmp_tasks.cost import estimated_seconds
from pdifmp_tasks.methods import METHODS, Group
from pdifmp_tasks.parameters import CONVENTIONS, PARAMETERS, Settings
from pdifmp_tasks.pricing import price_cell, pricer_of
from pdifmp_tasks.results import VARIABLES
from tests.helpers.support import REPOSITORY, released_store

LIVELY = {"s0": 38.0, "lambda0": 3.0, "eta": 0.3, "beta": 1.0, "n_exercise": 4}
LIVELY |= {"cash_dividend": 0.3, "ex_dividend": 0.1, "price_level": 38.0}
"""A cell in which every parameter matters."""


def row_of(**values):
    return price_cell(make_cell(LIVELY | values), Settings(2000, 1, "exact"))


def other_values(parameter):
    usual = LIVELY.get(parameter.name, parameter.default)
    if not parameter.bounds:
        return [word for word in parameter.choices if word != usual]
    low, high = parameter.bounds
    if parameter.integer:
        return [usual + 1 if usual < high else usual - 1]
    usual = to_columns([make_cell(LIVELY)]).get(parameter.name, [usual])[0]
    return [usual + min(0.02, (high - low) / 10) * (1 if usual < high else -1)]


@pytest.mark.parametrize("method", METHODS)
def test_a_parameter_moves_the_price_of_just_the_methods_that_declare_it(method):
    usual = row_of(method=method)["price"]
    for name in PARAMETERS.keys() - {"method"}:
        for value in other_values(PARAMETERS[name]):
            moved = row_of(method=method, **{name: value})["price"] != usual
            assert moved == (method in PARAMETERS[name].methods), f"{name} = {value}"


@pytest.mark.parametrize(
    "name", [n for n, p in PARAMETERS.items() if p.group is Group.JUMPS and p.bounds]
)
def test_the_grid_and_the_simulation_follow_a_jump_parameter_far_from_its_default(name):
    usual = getattr(make_cell(LIVELY).model, name, LIVELY.get(name))
    far = {name: min(10 * usual if name != "delta" else 50, PARAMETERS[name].bounds[1]) or 0.5}
    solved, simulated = (row_of(method=method, **far) for method in ("pde", "ls_pdifmp"))
    noise = 4 * simulated["stderr"] + solved["stderr"]
    assert -noise < solved["price"] - simulated["price"] < noise + simulated["shortfall"]


def test_no_two_methods_are_the_same():
    prices = {method: float(row_of(method=method)["price"]) for method in METHODS}
    assert all(map(math.isfinite, prices.values()))
    assert len(set(prices.values())) == len(METHODS), prices


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_method_has_the_code_that_it_names(method):
    needed = {"price", "prepare", "simulate_chunks"} if method.splits_under else {"price"}
    assert needed <= set(dir(pricer_of(method.name)))
    assert set(method.splits_under) <= set(CONVENTIONS)
    assert method.without_jumps in (None, *METHODS)
    spec = pdifmp.load_spec({"parameters": {"method": method.name}})
    assert estimated_seconds(spec.grid.cells(np.arange(1)), spec.settings) > 0


def test_some_method_fills_each_variable():
    rows = [row_of(method=method) for method in METHODS] + [row_of(exercise="american")]
    figures = [v.name for v in VARIABLES if v.dtype.startswith("f") and v.name != "numerics"]
    assert [name for name in figures if np.isnan([row[name] for row in rows]).all()] == []


def test_a_result_has_each_variable_that_is_one_number_about_its_own_cell():
    of_a_sweep = {"shared_by", "alone_s", "setup_s", "numerics"}
    single = {v.name for v in VARIABLES if not v.dims} - of_a_sweep
    assert {field.name for field in fields(pdifmp.Result)} == single


def edited_copy(*edits):
    """Runs Python with a copy of the engine in which each (file, old, new) is replaced."""
    shutil.copytree(REPOSITORY / "pdifmp_tasks", "pdifmp_tasks")
    for name, old, new in edits:
        path = Path("pdifmp_tasks", name)
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
    return lambda code: subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


NEW_PARAMETERS = (
    "parameters.py",
    "PARAMETERS = _by_name(\n",
    """PARAMETERS = _by_name(
    Parameter("fee", "fee", 0.25, "a number", bounds=(0, 1)),
    Parameter("tails", "tails", "thin", "a word", choices=("thin", "put"), group=Group.JUMPS),
    Parameter("floor", "floor", "none", "either", bounds=(-9, 9), choices=("none", "strike")),
""",
)


def test_a_parameter_that_is_missing_from_cell_is_refused():
    failed = edited_copy(NEW_PARAMETERS)("import pdifmp; pdifmp.load_spec({})")
    assert "declare fee, floor, tails both in PARAMETERS and in Cell" in failed.stderr


def test_new_parameters_and_variables_need_only_their_declarations():
    new_variable = 'VARIABLES = (\n    Variable("curve", "f8", "1", "new", dims={"knot": 3}),\n'
    python = edited_copy(
        NEW_PARAMETERS,
        (
            "cells.py",
            "    exercise: str\n",
            "    exercise: str\n    fee: float\n    tails: str\n    floor: float\n",
        ),
        ("results.py", "VARIABLES = (\n", new_variable),
    )
    for name in ("a.zarr", "b.zarr"):
        spec = released_store(name)
    answer = python(f"""
import json, numpy, pdifmp, pdifmp.export
from pdifmp_tasks.cells import make_cell, to_columns
from pdifmp_storage.media.directory import Directory
from pdifmp_storage.writer import Writer
pdifmp.load_spec({{}})
with Writer(Directory("b.zarr"), pdifmp.load_spec({spec!r}, {{"tails": ["put"]}})) as writer:
    writer.begin()
ds = pdifmp.open("*.zarr")
pdifmp.export.export(ds, __import__("pathlib").Path("all.csv"), "csv")
given = {{"tails": "put", "floor": "strike"}}
cells = make_cell({{}}), make_cell(given), make_cell(given | {{"method": "ls", "floor": -1.5}})
print(json.dumps([[cell[-3:] for cell in cells], ds.tails.values.tolist(), ds.curve.dims[-1]]))
""")
    assert answer.returncode == 0, answer.stderr
    cells = [[0.25, "thin", "none"], [0.25, "put", 40], [0.25, "thin", -1.5]]
    assert json.loads(answer.stdout) == [cells, ["put", "thin"], "knot"]
    assert len(Path("all.csv").read_text().splitlines()) == 1 + (2 + 1) * 16  # b lacks "thin"


def test_the_digest_of_the_source_looks_into_every_folder():
    from pdifmp_tasks.version import source_digest

    code = "from pdifmp_tasks.version import source_digest; print(source_digest())"
    python = edited_copy()
    Path("pdifmp_tasks/.ipynb_checkpoints").mkdir(exist_ok=True)
    Path("pdifmp_tasks/.ipynb_checkpoints/cells.py").write_text("an editor's copy")
    assert python(code).stdout.strip() == source_digest()
    with Path("pdifmp_tasks/monte_carlo/rule/waiting_value.py").open("a") as source:
        source.write("DEGREE = 4\n")
    assert python(code).stdout.strip() not in ("", source_digest())
