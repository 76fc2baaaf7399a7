"""Do as a message says."""

import re
import tomllib

import pdifmp

_VALUE = r'(?:"(?:[^"\\]|\\.)*"|\{.*?\}|\[(?:"(?:[^"\\]|\\.)*"|[^\]])*\]|[\w-]+)'
_LINE = re.compile(rf"(under \[columns\]|at the top of the spec) write (\w+ = {_VALUE})")


def outcome(spec):
    """The loaded spec, or None if it is refused; and every message, a fault or a warning."""
    try:
        loaded = pdifmp.load_spec(spec)
    except pdifmp.PdifmpError as refusal:
        return None, list(refusal.faults)
    return loaded, list(loaded.warnings)


def ways_out(message):
    """Each way that it offers, as the lines to write: (whether under [columns], the line).

    Lines are parts of one way unless a semicolon stands between them.
    """
    ways, end = [], 0
    for found in _LINE.finditer(message):
        if not ways or ";" in message[end : found.start()].split("count from:")[0].replace(
            "; if not, write maturity", ""
        ):
            ways.append([])
        ways[-1].append((found[1].startswith("under"), found[2]))
        end = found.end()
    return ways


def followed(spec, way):
    spec = spec | {"columns": dict(spec.get("columns", {}))}
    for in_columns, line in way:
        (spec["columns"] if in_columns else spec).update(tomllib.loads(line))
    return spec
