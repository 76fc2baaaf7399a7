"""A spec as it was written, from a file, a bundled name or a dict, before any of it is checked."""

import os
from collections.abc import Collection, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from pdifmp_sweeps import documents
from pdifmp_sweeps.errors import SpecError, shown, suggestion
from pdifmp_sweeps.values import fold

BUNDLED = Path(str(files("pdifmp_sweeps") / "bundled"))


class SpecSource(NamedTuple):
    document: Any
    name: str = "sweep"  # unless the document gives one
    folder: Path = Path()  # from which its paths count
    notes: tuple[str, ...] = ()  # warnings about the file
    file: str = ""  # as the user named it

    def keeping(self, keys: Collection[str], others: bool = False) -> "SpecSource":
        """With only these top-level keys, or only the `others`."""
        if not isinstance(self.document, Mapping):
            return self
        named = set(map(fold, keys))
        kept = {k: v for k, v in self.document.items() if (fold(str(k)) in named) != others}
        return self._replace(document=kept)

    @property
    def cases_file(self) -> Path | None:
        part = self.keeping(["cases"]).document
        raw = next(iter(part.values()), None) if isinstance(part, Mapping) else None
        return file_of_cases(raw, self.folder)


def file_of_cases(raw: Any, folder: Path) -> Path | None:
    """None if the key `cases` holds the cases themselves."""
    is_path = isinstance(raw, str | os.PathLike)
    return folder / os.path.expanduser(str(raw).strip()) if is_path else None


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def locate(source: str | os.PathLike[str]) -> Path:
    """A file of that name, or else the bundled spec."""
    path = Path(os.path.expanduser(source))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(source) in bundled_names():
        return BUNDLED / f"{source}.toml"
    if os.path.exists(path / "zarr.json"):
        raise SpecError("is a store, not a spec; only run takes a store", source=str(source))
    problem = "is a directory, not a spec" if os.path.isdir(path) else "no such file"
    mend = f"for a bundled spec, {suggestion(str(source), bundled_names())}"
    raise SpecError(f"{problem}; {mend}", source=str(source))


def read_source(source: Any) -> SpecSource:
    if isinstance(source, Mapping):
        return SpecSource(source)
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"spec: expected a path, a bundled name or a dict, got {shown(source)}")
    path = locate(source)
    notes: list[str] = []
    try:
        text = documents.read_file(path, documents.MAX_SPEC_BYTES, notes)
        document = documents.parse(text, path.suffix)
        documents.check_size(document)
        if not document:
            raise SpecError("is empty; `pdifmp init` writes a spec to start from")
    except SpecError as error:
        raise SpecError(*error.faults, source=str(source)) from None
    return SpecSource(document, path.stem, path.parent, tuple(notes), str(source))
