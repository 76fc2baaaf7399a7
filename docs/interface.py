"""The pages on the Python interface and the command line, written from the code."""

import ast
import inspect
import textwrap
from importlib.util import find_spec
from pathlib import Path

import click

import pdifmp
from pdifmp.cli import pdifmp as command_line


def definition(module: str, name: str) -> ast.FunctionDef | ast.ClassDef:
    """From the source, whose annotations read the same in every version of Python."""
    tree = ast.parse(Path(find_spec(module).origin).read_text("utf-8"))
    return next(node for node in tree.body if getattr(node, "name", "") == name)


def signature(name: str, node: ast.FunctionDef) -> str:
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix(", ")
    return f"{name}({arguments}) -> {ast.unparse(node.returns)}"


def members(node: ast.ClassDef) -> list[str]:
    """A class's fields, and its public methods and properties."""
    lines = [ast.unparse(n.target) + ": " + ast.unparse(n.annotation) for n in fields(node)]
    for method in public_methods(node):
        is_property = any(ast.unparse(d).endswith("property") for d in method.decorator_list)
        as_field = f"{method.name}: {ast.unparse(method.returns)}"
        lines.append(as_field if is_property else signature(method.name, method))
    return lines


def fields(node: ast.ClassDef) -> list[ast.AnnAssign]:
    return [n for n in node.body if isinstance(n, ast.AnnAssign)]


def public_methods(node: ast.ClassDef) -> list[ast.FunctionDef]:
    return [n for n in node.body if isinstance(n, ast.FunctionDef) and n.name[0] != "_"]


def entry(name: str, node: ast.FunctionDef | ast.ClassDef) -> str:
    if isinstance(node, ast.ClassDef):
        head = "\n    ".join([f"class {name}", *members(node)])
    else:
        head = textwrap.fill(signature(name, node), 100, subsequent_indent="    ")
    return f"### {name}\n\n```text\n{head}\n\n{inspect.cleandoc(ast.get_docstring(node))}\n```"


def api() -> str:
    accessor = definition("pdifmp.accessor", "Accessor")
    flow = "pdifmp_flows.prefect_flows", "scheduled_sweep"
    names = sorted(pdifmp.__all__, key=lambda name: name[0].isupper())
    return "\n\n".join(
        [
            "## Functions and classes",
            *(entry(f"pdifmp.{n}", definition(getattr(pdifmp, n).__module__, n)) for n in names),
            "## The accessor",
            ast.get_docstring(accessor),
            *(entry(f"ds.pdifmp.{method.name}", method) for method in public_methods(accessor)),
            "## The deployable flow",
            entry(".".join(flow), definition(*flow)),
            "Its earlier path, `flows.prefect_flows.scheduled_sweep`, keeps working, except\n"
            "[beside a `flows` package or module of your own](schedules.md#work-pools).",
        ]
    )


def commands() -> str:
    top = click.Context(command_line, info_name="pdifmp", terminal_width=100)
    top.help_option_names = ["-h", "--help"]
    contexts = [top]
    for name, command in sorted(command_line.commands.items()):
        contexts.append(click.Context(command, top, name))
    return "\n\n".join(f"## {c.command_path}\n\n```text\n{c.get_help()}\n```" for c in contexts)
