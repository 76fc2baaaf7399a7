"""The manual's examples run, its tables are current, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot as plt
from nbclient import NotebookClient

import pdifmp
from pdifmp.accessor import Accessor
from pdifmp.cli import pdifmp as command_line
from pdifmp.display.wording import with_error
from pdifmp_flows.schedules.timetable import read_schedule
from tests.helpers.support import REPOSITORY
from tests.helpers.typesetting import typeset

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- [^\n]* -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, demo_store, invoke, client):
    """A comment above a block says why it cannot run here; then only its options are checked."""
    shutil.copytree(demo_store, "demo.zarr")
    shutil.copy(REPOSITORY / "examples/chain.csv", "chain.csv")
    scope = {}
    for excuse, language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, scope)
        elif language == "toml":
            pdifmp.load_spec(tomllib.loads(code))
            Path("spec.toml").write_text(code)
        for line in code.splitlines() if language == "sh" else []:
            program, name, *arguments = shlex.split(line, comments=True)
            if program == "make":
                assert f"\n{name}:" in (REPOSITORY / "Makefile").read_text()
            elif excuse:
                known = {
                    flag for option in command_line.commands[name].params for flag in option.opts
                }
                assert {word for word in arguments if word.startswith("--")} <= known
            else:
                shared = ["--no-prefect", "--scheduler", client.scheduler.address]
                shared = shared if name == "run" else []
                status, _, err = invoke(name, *arguments, *shared)
                assert status == 0, err
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_and_links(page):
    text = page.read_text()
    assert runpy.run_path(REPOSITORY / "docs/generate.py")["with_tables"](text) == text
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_manual_describes_the_whole_public_interface():
    """Beside the generated pages, which list it, each name is explained or used in another."""
    api, cli = ((REPOSITORY / "docs" / name).read_text() for name in ("api.md", "cli.md"))
    methods = [f"pdifmp.{name}" for name in vars(Accessor) if not name.startswith("_")]
    names = [f"pdifmp.{name}" for name in pdifmp.__all__]
    assert set(re.findall(r"^### (?:ds\.)?(pdifmp\.\w+)$", api, re.M)) == {*names, *methods}
    commands = [f"pdifmp {name}" for name in command_line.commands]
    assert set(re.findall(r"^## (pdifmp \w+)$", cli, re.M)) == set(commands)

    manual = "".join(page.read_text() for page in PAGES if page.name not in ("api.md", "cli.md"))
    options = [option for name in ("run", "serve") for option in command_line.commands[name].params]
    flags = [option.opts[0] for option in options if option.opts[0].startswith("--")]
    wanted = [*(name for name in names if name.islower()), *methods, *commands, *flags]
    assert [w for w in wanted if not re.search(re.escape(w) + r"(?![\w-])", manual)] == []


def test_the_systemd_unit_runs_a_valid_command():
    (command,) = re.findall(
        "^ExecStart=(.*)", (REPOSITORY / "examples/pdifmp.service").read_text(), re.M
    )
    _, name, *arguments = shlex.split(command)
    given = command_line.commands[name].make_context(name, arguments).params
    schedule = read_schedule(given["cron"], given["interval"], given["timezone"])
    assert (name, schedule.cron, given["store"]) == ("serve", "0 18 * * 1-5", "runs/{date}.zarr")


def test_the_files_that_the_architecture_names_exist():
    named = set(
        re.findall(r"`([\w/]+(?:\.py|/))`", (REPOSITORY / "docs/architecture.md").read_text())
    )
    packages = ("pdifmp", "flows", "storage", "sweeps", "pdifmp_tasks", "tests", "docs")
    paths = [p for top in packages for p in (REPOSITORY / top).rglob("*.py")]
    there = {path.as_posix() for path in paths} | {
        f"{up.as_posix()}/" for p in paths for up in p.parents
    }
    assert len(named) > 50
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in there)] == []


@pytest.mark.services
def test_the_notebook_does_a_study_from_a_sweep_to_a_table_and_a_figure(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(REPOSITORY / "examples/sensitivity.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert "image/png" in outputs[-1]["data"]
    assert not [
        output
        for output in outputs
        if re.search("without it|could not|never awaited", output.get("text", ""))
    ]
    assert Path("premium.pdf").read_bytes().startswith(b"%PDF")
    ds = pdifmp.open("study.zarr")
    assert ds.price.count() == 108 + 2 * 11
    refined = ds.pdifmp.sel(method="ls_pdifmp", s0=36, lambda0=2, alpha=0.01, paths=64_000, seed=1)
    written = with_error(refined.premium.item(), refined.premium_stderr.item())
    assert written.replace("±", r"\pm") in Path("premium.tex").read_text()
    typeset("premium.tex")


def test_the_contracts_that_the_chains_page_would_exercise_today(run):
    """The boundary has a grid of its own, and is asked about the instant before Monday's fall."""

    def over_payoff(store, **changes):
        spec = pdifmp.load_spec(REPOSITORY / "examples/chain.toml", {"method": "pde"} | changes)
        ds = run(spec, store)
        return (ds.price - (ds.s0 - ds.strike) * (2 * (ds.option == "call") - 1)).to_series()

    over = over_payoff("close.zarr", ex_dividend=1e-6)
    assert list(over.index[over < 0.001]) == [f"ACME270319C00{k}000" for k in (160, 165, 170, 175)]
    held = ["ACME270319C00180000", "ACME270416C00160000", "ACME270319P00215000"]
    assert over[held].round(2).tolist() == [0.51, 0.09, 1.15]
    with_a_yield = over_payoff("yield.zarr", cash_dividend=0, dividend=0.025)
    assert with_a_yield.filter(like="C00").min() > 0.001

    march = {"option": "call", "s0": 187.4, "maturity": 14 / 365, "rate": 0.04, "price_level": 40}
    march |= {"exercise": "american", "cash_dividend": 1.15, "ex_dividend": 3 / 365}
    for strike, sigma, exercised in ((175, 0.274, True), (180, 0.2644, False)):
        edge = pdifmp.boundary(**march, strike=strike, sigma=sigma).sel(drift=0.04, price=187.4)
        assert edge.exercise_region[edge.before_dividend].item() is exercised


def test_the_tutorials_finding_is_true():
    table = re.findall(
        r"^\| (\d+) \| (\S+) \| (\S+) \|$", (REPOSITORY / "docs/tutorial.md").read_text(), re.M
    )
    assert len(table) == 3
    for s0, *percentages in table:
        plain = pdifmp.price(method="pde", s0=s0, lambda0=0).price
        for alpha, said in zip((-0.01, 0.01), percentages, strict=True):
            jumping = pdifmp.price(method="pde", s0=s0, lambda0=2, alpha=alpha).price
            assert float(said.replace("−", "-")) == pytest.approx(
                100 * (jumping / plain - 1), abs=0.2
            )
