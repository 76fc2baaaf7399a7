"""Turn the bytes of a TOML, YAML or JSON file into plain tables, lists and scalars."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from pdifmp_sweeps.errors import SpecError, shown

MAX_SPEC_BYTES = 512 * 1024
MAX_DEPTH = 12

_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which no spec needs"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GREEK_NAME = re.compile(r"(?<!\w)(λ_?0|μ_?0|η|α|δ|σ|β)[\"']?[ ]*([=:,;\t]|$)", re.I | re.M)
_TOML_TOKEN = re.compile(
    r'"""[\s\S]*?(?:"""|\Z)|'
    r"'''[\s\S]*?(?:'''|\Z)|"
    r'"(?:[^"\\\n]|\\.)*"?|'
    r"'[^'\n]*'?|#[^\n]*|"
    r"(?P<bare>[^\s\"'#=,\[\]{}]+(?: %)?)|(?P<space>[^\S\n\t ])"
)


def read_file(path: Path, limit: int, notes: list[str]) -> str:
    """A file's text with \\n line ends. A guess at its encoding is added to `notes`."""
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise SpecError("is not a file")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None)
        raise SpecError(f"cannot be read: {reason or error}; check the path") from None
    if len(raw) > limit:
        raise SpecError(f"is larger than the limit of {limit // 1024:,} KiB")
    try:
        text = _decode(raw, path, notes)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise SpecError("is not text in a known encoding; save it as UTF-8")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _decode(raw: bytes, path: Path, notes: list[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) // 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        page = _guess_code_page(raw)
        notes.append(
            f"{path.name} is not UTF-8, so it was read in the Windows code page {page}; "
            "if names look wrong, save it as UTF-8"
        )
        return raw.decode(page)


def _guess_code_page(raw: bytes) -> str:
    """Raises UnicodeDecodeError for what is more likely UTF-8 with a stray byte in it."""
    if _GREEK_NAME.search(raw.decode("cp1253", "replace")):
        return "cp1253"
    as_utf8 = raw.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)) > as_utf8.count("\ufffd"):
        raw.decode("utf-8")
    if not re.search(rb"[\x80-\xff]{3}", raw):  # accents come singly, other scripts in runs
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1252", "cp1253", "cp932", "gbk", "cp949", "cp950"]
    best = from_bytes(b" ".join(re.findall(rb"\S*[\x80-\xff]\S*", raw)), cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def parse(text: str, suffix: str) -> Any:
    text, suffix = text.replace("\xa0", " "), suffix.lower()
    try:
        if suffix in (".yaml", ".yml"):
            return parse_yaml(text)
        return _parse_json(text) if suffix == ".json" else parse_toml(text)
    except RecursionError:
        raise SpecError(_TOO_DEEP) from None


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, and what people write for it: λ0 as a bare key, or 6% as a bare value."""

    def quoted(token: re.Match[str]) -> str:
        bare = token["bare"]
        if bare and bare.count(".") > MAX_DEPTH:
            raise SpecError(_TOO_DEEP)
        if bare and (bare.endswith("%") or not bare.isascii()):
            return json.dumps(bare, ensure_ascii=False)
        return " " if token["space"] else token[0]

    try:
        return tomllib.loads(_TOML_TOKEN.sub(quoted, text))
    except SpecError:
        raise
    except ValueError as error:
        mend = "keep one of them" if "overwrite" in str(error) or "twice" in str(error) else (
            'write name = value, with words in "quotes" and a point for decimals'
        )  # fmt: skip
        number = re.search(r"line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
        raise SpecError(f"not valid TOML: {error}, in {shown(line)}; {mend}") from None


def _table(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    table = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise SpecError(f"a key must be text, got {shown(key)}")
        if key in table:
            raise SpecError(f"{shown(key)[1:-1]}: given twice; keep one")
        table[key] = value
    return table


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_table)
    except SpecError:
        raise
    except ValueError as error:
        raise SpecError(f"not valid JSON: {error}; check its commas and quotes") from None


def parse_yaml(text: str) -> Any:
    """YAML's structure with JSON's scalars, built from parser events so that no tag is ever run.

    YAML 1.1 would read 010 as eight, 1e-6 as text and the label NO as false.
    """
    import yaml

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    open_nodes: list[tuple[str | None, list[Any]]] = [(None, [])]
    anchors: dict[str | None, Any] = {}
    try:
        event: Any
        for event in yaml.parse(text, Loader=loader):
            line = f"line {event.start_mark.line + 1}"
            if getattr(event, "tag", None):
                raise SpecError(
                    f"{line}: the YAML tag {shown(event.tag)} is not allowed; remove it"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                open_nodes.append((event.anchor, []))
                if len(open_nodes) > MAX_DEPTH:
                    raise SpecError(_TOO_DEEP)
                continue
            node: Any
            if isinstance(event, yaml.CollectionEndEvent):
                anchor, node = open_nodes.pop()
                if isinstance(event, yaml.MappingEndEvent):
                    node = _table(list(zip(node[::2], node[1::2], strict=True)))
            elif isinstance(event, yaml.ScalarEvent):
                anchor, node = event.anchor, event.value if event.style else _scalar(event.value)
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise SpecError(f"{line}: *{event.anchor} is not defined above")
                anchor, node = None, anchors[event.anchor]
            else:
                continue
            anchors[anchor] = node
            open_nodes[-1][1].append(node)
    except yaml.YAMLError as error:
        problem = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise SpecError(
            f"not valid YAML: {problem}; indent with spaces, and quote odd text"
        ) from None
    documents = [document for document in open_nodes[0][1] if document is not None]
    if len(documents) > 1:
        raise SpecError("holds several YAML documents; keep one")
    return documents[0] if documents else {}


def _scalar(text: str) -> Any:
    """A number only if it prints back the same, so that a label such as 1.10 stays as typed."""
    if text.lower() in ("", "~", "null", "true", "false"):
        return {"true": True, "false": False}.get(text.lower())
    if re.fullmatch(r"-?\d{1,18}(\.\d{1,17})?", text):
        number = float(text) if "." in text else int(text)
        return number if str(number) == text else text
    return text


def check_size(document: Any) -> None:
    """Refuse a document that is too deep, or that aliases blow up, before anything walks it."""
    level, seen = [document], 0
    for _ in range(MAX_DEPTH):
        nested = [node for node in level if isinstance(node, dict | list)]
        seen += sum(map(len, nested))
        if seen > MAX_SPEC_BYTES:
            raise SpecError(f"holds more than {MAX_SPEC_BYTES:,} values; use ranges")
        level = [v for node in nested for v in (node.values() if isinstance(node, dict) else node)]
    if level:
        raise SpecError(_TOO_DEEP)
