"""What a book leaves in doubt: numbers whose unit it does not state, and blank cells."""

from collections.abc import Iterator, Mapping
from typing import Any

from pdifmp_tasks.parameters import PARAMETERS
from sweeps.books.numbers import Notation
from sweeps.books.roles import Column
from sweeps.doubts import DOUBTED, Written
from sweeps.errors import places
from sweeps.values import label

CONTRACT = ("option", "s0", "strike", "maturity", "sigma")


def unmarked_numbers(column: Column | None, notation: Notation) -> list[float]:
    """Those that neither a percent sign nor [columns] explains."""
    if column is None or column.unit:
        return []
    cells = (cell for cell in column.filled if "%" not in str(cell))
    return [number for number in map(notation.number, cells) if number is not None]


def written_in_columns(roles: Mapping[str, Column], notation: Notation) -> list[Written]:
    """delta takes no unit: to name its column under [columns] says that it is not the Greek."""
    return [
        Written(name, unmarked_numbers(column, notation), column=column.name)
        for name, column in roles.items()
        if name in DOUBTED and not (name == "delta" and column.chosen)
    ]


def gaps(rows: Mapping[str, Mapping[str, Any]], given: Mapping[str, Any]) -> Iterator[str]:
    for name in [name for name in (*CONTRACT, "rate") if name not in given]:
        lacking = [where for where, row in rows.items() if name not in row]
        if 0 < len(lacking) < len(rows):
            default: Any = PARAMETERS[name].default
            yield (
                f"{places(lacking)}: {name} is blank, and so takes its default of "
                f"{label(default)}; fill it in, or give {name} under [parameters]"
            )
