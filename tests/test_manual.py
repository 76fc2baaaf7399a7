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
from tests.support import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- [^\n]* -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, demo_store, invoke, client):
    """A comment above a block says why it cannot run here; then only its options are checked."""
    shutil.copytree(demo_store, "demo.zarr")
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
                shared = ["--no-prefect", "--scheduler", client.scheduler.address] * (name == "run")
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
    manual = "".join(page.read_text() for page in PAGES)
    names = [*pdifmp.__all__, *(name for name in vars(Accessor) if not name.startswith("_"))]
    flags = [
        option.opts[0] for name in ("run", "serve") for option in command_line.commands[name].params
    ]
    wanted = [*names, *flags, *(f"pdifmp {name}" for name in command_line.commands)]
    assert [name for name in wanted if name not in manual] == []


def test_the_notebook_runs_a_sweep_and_ends_in_a_plot(tmp_path, monkeypatch):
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
