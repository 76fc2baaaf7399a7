"""Text and numbers as ASCII that pdflatex typesets with no package and its default fonts."""

import re
import unicodedata

_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)(?:e([-+]?\d+))?")
_FORMULA = re.compile(r"[-+\d.e ±(),]+")

# fmt: off
_MATHS = {
    "±": r"\pm", "−": "-", "×": r"\times", "÷": r"\div", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq",
    "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "→": r"\rightarrow", "←": r"\leftarrow",
    "°": r"^\circ", "ς": r"\varsigma", "\N{FRACTION SLASH}": "/",
}
_GREEK = dict(zip(
    "αβγδεζηθικλμνξοπρστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ",
    r"""\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o
    \pi \rho \sigma \tau \upsilon \varphi \chi \psi \omega
    \mathrm{A} \mathrm{B} \Gamma \Delta \mathrm{E} \mathrm{Z} \mathrm{H} \Theta \mathrm{I}
    \mathrm{K} \Lambda \mathrm{M} \mathrm{N} \Xi \mathrm{O} \Pi \mathrm{P} \Sigma \mathrm{T}
    \Upsilon \Phi \mathrm{X} \Psi \Omega""".split(),  # noqa: SIM905
    strict=True,
))
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "`": "textasciigrave",
    "<": "textless", ">": "textgreater", "|": "textbar", "–": "textendash", "—": "textemdash",
    "\N{LEFT SINGLE QUOTATION MARK}": "textquoteleft", "“": "textquotedblleft",
    "\N{RIGHT SINGLE QUOTATION MARK}": "textquoteright", "”": "textquotedblright",
    "€": "texteuro", "£": "pounds", "¥": "textyen", "¢": "textcent", "§": "S",
    "©": "textcopyright", "®": "textregistered", "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe",
    "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "\N{LATIN SMALL LETTER DOTLESS I}": "i",
}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c",
}
# fmt: on
_FORMS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript", "<fraction>": r"\,"}
_WRITTEN = {
    **{char: rf"\{char}" for char in "#$%&_{}"},
    # The command that ends a row would take a [ or a * at the start of the next for its own.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{char: rf"\{name}{{}}" for char, name in _COMMANDS.items()},
    **{char: f"${maths}$" for char, maths in (_MATHS | _GREEK).items()},
    '"': r"\texttt{\char34}",  # the default text font has only curly ones
}


def escaped(text: str) -> str:
    """Text that prints as it reads. What the fonts lack prints as its code point: [U+4E2D]."""
    written = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-'])(?=\1)", r"\1{}", written)  # or TeX would join the two into one sign


def _character(char: str) -> str:
    if char in _WRITTEN:
        return _WRITTEN[char]
    if char.isspace():
        return " "
    if char.isascii() and char.isprintable():
        return char
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter in _GREEK and marks == ["\u0301"]:
        return rf"$\acute{{{_GREEK[letter]}}}$"
    if marks and all(mark in _ACCENTS for mark in marks):
        written = _character(letter)
        for mark in marks:
            written = rf"\{_ACCENTS[mark]}{{{written}}}"
        return written
    if (simpler := unicodedata.normalize("NFKC", char)) != char:
        form = _FORMS.get(unicodedata.decomposition(char).partition(" ")[0], "")
        return f"{form}{{{escaped(simpler)}}}"
    return escaped(f"[U+{ord(char):04X}]")


def formula(text: str) -> str:
    """Numbers, such as "-1.2e-7 ± 0.1e-7", with minus signs and powers of ten. A word is text."""
    if not _FORMULA.fullmatch(text) or not _NUMBER.search(text):
        return escaped(text)

    def number(match: re.Match[str]) -> str:
        digits, exponent = match.groups()
        return rf"{digits}{{\times}}10^{{{int(exponent)}}}" if exponent else digits

    return "$" + _NUMBER.sub(number, text.strip()).replace("±", r"\pm") + "$"
