"""One known book, written in a random layout, with a record of each trap that was laid in it."""

import csv
import random
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl

from tests.helpers import chains

BOOK = [one for pair in chains.contracts((14, 42, 105), (175, 187.5, 205)) for one in pair]
TERMS = ("option", "s0", "strike", "maturity", "sigma")

# For each kind of column, names that the reader knows, and names that it does not.
NAMES = {
    "option": (["Type", "C/P", "option_type", "Right"], ["Art", "opt_class", "Flavour"]),
    "strike": (["Strike", "STRIKE_PR", "Exercise Price"], ["Basispreis", "strk", "Level"]),
    "s0": (["Spot", "Underlying Price", "UNDERLYING_LAST"], ["Kurs", "stkPx", "Ref"]),
    "sigma": (["IV", "Implied Volatility", "impl_vol"], ["Vola", "Schwankung", "Mid IV"]),
    "expiry": (["Expiry", "Expiration Date", "exdate"], ["Verfall", "Option Expiration", "Until"]),
    "days": (["DTE", "Days to Expiry", "days"], ["Restlaufzeit", "Days Remaining"]),
    "years": (["TTM", "Time to Maturity"], ["yte", "Laufzeit"]),
    "quoted": (["Quote Date", "DataDate", "as_of"], ["Stichtag", "trade_date"]),
    "symbol": (["Symbol", "contractSymbol"], ["Kennung", "OPRA"]),  # it is known by its cells
}
DATES = [
    "%Y-%m-%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%Y%m%d",
    "%d %b %y",
]
KINDS = [("call", "put"), ("C", "P"), ("CALL", "PUT"), ("CE", "PE")]
SOURCES = {
    "option": ["option", "symbol", "kind heading"],
    "strike": ["strike", "symbol"],
    "maturity": ["expiry", "symbol", "expiry heading", "days", "years"],
    "s0": ["s0", "s0 title"],
    "day": ["quoted", "day title"],
    "sigma": ["sigma"],
}
_OF_A_SIDE = ("sigma", "symbol", "bid", "ask", "volume")


@dataclass(eq=False)
class Field:
    """A column, or a kind of title or heading."""

    kind: str
    name: str = ""
    known: bool = True
    lie: str = ""  # the term that it states wrongly


@dataclass
class Layout:
    spec: dict
    traps: list[str] = field(default_factory=list)  # a message names one of these
    liar: list[str] = field(default_factory=list)  # what a line of advice would call that source


def contracts_of(spec):
    size = len(spec.grid.axis("case").values)
    columns = (np.broadcast_to(spec.grid.values_of(name), size).tolist() for name in TERMS)
    return _comparable(zip(*columns, strict=True))


def _comparable(rows):
    return sorted((kind, *(round(number, 5) for number in rest)) for kind, *rest in rows)


RIGHT = _comparable([one[name] for name in TERMS] for one in BOOK)


class Writer:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.layout = Layout({"parameters": {"alpha": 0}})
        self.workbook, self.two_sided = rng.random() < 0.12, rng.random() < 0.35
        self.delimiter, self.kinds = rng.choice(",,;\t|"), rng.choice(KINDS)
        self.date_form = rng.choice(DATES + [None] * 4 * self.workbook)
        self.dashed, self.percent = rng.random() < 0.25, rng.random() < 0.25
        self.habit, self.wrong = (
            "calendar",
            BOOK
            if rng.random() < 0.5
            else rng.choice([BOOK[n : n + 2] for n in range(0, len(BOOK), 2)]),
        )
        self.fields = self._choose_fields()
        self._lay_traps()
        rng.shuffle(self.fields)

    def has(self, *kinds):
        return [each for each in self.fields if each.kind in kinds]

    def _field(self, kind, taken=()):
        if kind not in NAMES:
            return Field(kind)
        known = self.rng.random() < 0.85
        names = [name for name in NAMES[kind][not known] if name not in taken]
        return Field(kind, self.rng.choice(names), known or kind == "symbol")

    def _choose_fields(self):
        rng, kinds = self.rng, set()
        for term, sources in SOURCES.items():
            if term in ("s0", "day") and rng.random() < 0.3:
                spec, given = self.layout.spec, {"valuation_date": chains.DAY}
                spec["parameters"].update(s0=chains.SPOT) if term == "s0" else spec.update(given)
            elif not (term == "option" and self.two_sided):
                kinds |= {rng.choice(sources), *(s for s in sources if rng.random() < 0.2)}
        fields = [self._field(kind) for kind in sorted(kinds)]
        extras = {"bid": "Bid", "ask": "Ask"} | dict(
            rng.sample([("volume", "Volume"), ("ticker", "Ticker"), ("paid", "Ex Div Date")], 1)
        )
        return fields + [Field(kind, name) for kind, name in extras.items()]

    def _lay_traps(self):
        rng, traps = self.rng, self.layout.traps
        doubled = [f for f in self.fields if f.kind in NAMES and not self._is_of_a_side(f)]
        if doubled and rng.random() < 0.3:
            first = rng.choice(doubled)
            twin = self._field(first.kind, taken=[first.name])
            same_name = rng.random() < 0.3 and not self.two_sided
            self.fields.append(Field(first.kind, first.name, first.known) if same_name else twin)
        traps += [each.name for each in self.fields if not each.known]
        if (self.date_form or "").endswith(("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y")):
            traps.append("5 March or 3 May")
            self.layout.liar.append("dmy" if self.date_form.startswith("%m") else "mdy")
        if self.has("days") and self.has("expiry", "symbol") and rng.random() < 0.3:
            self.habit = rng.choice(["trading", "both ends"])
            self.layout.liar += [each.name for each in self.has("days")]
            traps += [each.name for each in self.has("days")]
            return
        term = rng.choice(list(SOURCES))
        heard = [each for each in self.has(*SOURCES[term]) if each.known]
        if term == "maturity" and not self.has("expiry heading", "symbol"):
            heard = [each for each in heard if each.kind != "expiry"] + self.has("expiry")[:1]
        if len(heard) > 1 and rng.random() < 0.6:
            liar = rng.choice(heard)
            liar.lie = term
            if not liar.name:
                self.wrong = BOOK
            traps += [liar.name or liar.kind.split()[1], *["symbol"] * (liar.kind == "symbol")]

    def _is_of_a_side(self, each):
        return self.two_sided and each.kind in _OF_A_SIDE

    def date(self, day):
        return day if self.date_form is None else day.strftime(self.date_form)

    def number(self, value):
        if self.workbook:
            return value
        return f"{value:.10g}".replace(".", "," if self.delimiter == ";" else ".")

    def stated(self, each, one):
        """The contract as this field has it."""
        one = one | {"day": chains.DAY}
        if each.lie == "maturity" and _is_among(one, self.wrong):
            return one | {"expiry": one["expiry"] + timedelta(28)}
        if each.lie and _is_among(one, self.wrong):
            lies = {"option": "call" if one["option"] == "put" else "put"}
            lies |= {"day": chains.DAY - timedelta(20), "sigma": one["sigma"] + 0.05}
            lies |= {"strike": one["strike"] + 5, "s0": one["s0"] + 9}
            return one | {each.lie: lies[each.lie]}
        return one

    def cell(self, each, one):
        one = self.stated(each, one)
        expiry, letter = one["expiry"], one["option"][0].upper()
        days = (expiry - chains.DAY).days
        counts = {"calendar": days, "both ends": days + 1}
        counts["trading"] = int(np.busday_count(chains.DAY, expiry, holidays=["2027-03-26"]))
        match each.kind:
            case "option":
                return self.kinds[one["option"] == "put"]
            case "symbol" if self.dashed:
                return f"ACME-{expiry:%d%b%y}-{one['strike']:g}-{letter}".upper()
            case "symbol":
                return f"ACME{expiry:%y%m%d}{letter}{round(one['strike'] * 1000):08}"
            case "expiry" | "quoted" | "paid":
                other = {"quoted": one["day"], "paid": date(2027, 3, 24)}
                return self.date(other.get(each.kind, expiry))
            case "days":
                return counts[self.habit]
            case "years":
                return self.number(round(days / 365, 8))
            case "ticker":
                return "ACME"
            case "sigma" if self.percent:
                return f"{self.number(round(100 * one['sigma'], 2))}%"
        return self.number(one[each.kind])

    def columns(self):
        """Each column's name, its field, and the side that it belongs to, if any."""
        named = [each for each in self.fields if each.name]
        sided = [each for each in named if self._is_of_a_side(each)]
        shared = [(each.name, each, None) for each in named if each not in sided]
        order = self.rng.sample(["call", "put"], 2)
        form = self.rng.choice(["{name}", "{name}", "{kind} {name}", "{name}_{kind:.1}"])
        left, right = (
            [(form.format(name=each.name, kind=kind.title()), each, kind) for each in sided]
            for kind in order
        )
        announced = form == "{name}" and sided and self.rng.random() < 0.5
        return left + shared + right[:: self.rng.choice([1, -1])], order * bool(announced)

    def titles(self, sides):
        lines = [["Acme Widgets, made-up quotes"]] * self.rng.randrange(2)
        for each in self.has("s0 title"):
            lines.append([f"Last: {self.number(self.stated(each, BOOK[0])['s0'])}"])
        for each in self.has("day title"):
            lines.append([f"As of {self.stated(each, BOOK[0])['day']:%d %B %Y}"])
        return lines + [[f"{kind}s".upper() for kind in sides]] * bool(sides)

    def headings(self, one):
        lines = []
        for each in self.has("kind heading"):
            lines.append(self.kind_form.format(self.stated(each, one)["option"]))
        for each in self.has("expiry heading"):
            lines.append(self.expiry_form.format(self.stated(each, one)["expiry"]))
        return lines

    def lines(self, rows, columns, sides):
        header, repeats = [name for name, _, _ in columns], self.rng.random() < 0.5
        lines, above = self.titles(sides), []
        lines += [] if repeats else [header]
        for n, pair in enumerate(rows):
            now = self.headings(pair[0])
            lines += [[heading] for heading in now if heading not in above]
            lines += [header] * (repeats and (now != above or not n))
            by_side = {one["option"]: one for one in pair}
            lines.append([self.cell(each, by_side.get(side, pair[0])) for _, each, side in columns])
            above = now
        return lines

    def write(self):
        rng = self.rng
        self.kind_form = rng.choice(["{}s", "ACME {} options", "{}s:"])
        self.expiry_form = rng.choice(["Expiry: {}", "{:%d %b %y} (weekly)", "{:%B %d, %Y}"])
        by_kind = sorted(BOOK, key=lambda one: one["option"] * bool(self.has("kind heading")))
        pairs = zip(BOOK[::2], BOOK[1::2], strict=True)
        rows = list(pairs) if self.two_sided else [(one,) for one in by_kind]
        columns, sides = self.columns()
        self._name_the_liar(columns)
        self.layout.spec["cases"] = path = "book.xlsx" if self.workbook else "book.csv"
        if not self.workbook:
            with Path(path).open("w", newline="") as file:
                csv.writer(file, delimiter=self.delimiter).writerows(
                    self.lines(rows, columns, sides)
                )
            return self.layout
        book, cut = openpyxl.Workbook(), rng.choice([len(rows), len(rows) // 3])
        book.remove(book.active)
        for name, some in (("Near", rows[:cut]), ("Far", rows[cut:])):
            for line in self.lines(some, columns, sides) if some else ():
                (book[name] if name in book else book.create_sheet(name)).append(line)
        if cut < len(rows):  # with one expiry on it, a sheet has that for a mere title
            self.layout.traps += ["Far", *["title"] * len(self.has("expiry heading"))]
        book.save(path)
        return self.layout

    def _name_the_liar(self, columns):
        for liar in [each for each in self.fields if each.lie]:
            before = (
                [name for name, each, _ in columns[: [c[1] for c in columns].index(liar)]]
                if liar.name
                else []
            )
            again = " (2)" * (liar.name in before and not self.two_sided)
            self.layout.liar.append(liar.name + again if liar.name else "title")


def _is_among(one, contracts):
    return any(one["symbol"] == other["symbol"] for other in contracts)
