"""Compile a table in a plain article."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def typeset(table):
    """Fails on an error, on a character that a font lacks, and on whatever passes a margin."""
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        pytest.skip("needs pdflatex on PATH")
    table = Path(table)
    article = table.with_name("article.tex")
    article.write_text(
        r"\documentclass{article}\usepackage{booktabs}"
        rf"\begin{{document}}\input{{{table.name}}}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", article.name]
    own_fonts = os.environ | {"TEXMFVAR": str(table.parent.absolute() / "fonts")}
    done = subprocess.run(
        command, cwd=table.parent, env=own_fonts, capture_output=True, timeout=120
    )
    log = article.with_suffix(".log").read_text(errors="replace")
    assert done.returncode == 0, log
    assert "Overfull" not in log and "Missing character" not in log, log
    return log
