"""Option chains as markets, brokers and pandas save them. All quotes are made up."""

import csv
import io
import re
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pdifmp
from pdifmp_sweeps.errors import SpecError
from pdifmp_sweeps.spec import load_on
from tests.helpers import chains
from tests.helpers.support import assert_kept, effort

PAIRS = list(chains.contracts(days=(14, 42), strikes=(180, 187.5, 1195)))
ROWS = [one for pair in PAIRS for one in pair]
STATED = {"parameters": {"strike": 40, "maturity": 1}}
GIVEN = {"valuation_date": chains.DAY, "parameters": {"s0": chains.SPOT}}


def each_row(header, row):
    return "\n".join([header, *(row.format(n=n, **r) for n, r in enumerate(ROWS))])


def each_pair(header, row):
    return "\n".join([header, *(row.format(c=_Row(c), p=_Row(p)) for c, p in PAIRS)])


class _Row:
    def __init__(self, values):
        self.__dict__ = values


LAYOUTS = {
    "an exchange's": (chains.two_sided(PAIRS), {}),
    "a row for each": (
        each_row(
            "Strike,Expiry,Type,Bid,Ask,Vol,IV,Underlying,Underlying_Price,Quote_Time",
            "{strike},{expiry},{option},{bid},{ask},{volume}.0,{sigma},ACME,{s0},2027-03-05 20:00:00",
        ),
        {},
    ),
    "by symbol": (
        each_row(
            ",Contract Name,Last Trade Date,Bid,Ask,% Change,Implied Volatility,Maturity",
            "{n},{symbol},2027-03-04 2:28PM EST,{bid},{ask},-,{sigma:.2%},{days}",
        ),
        GIVEN,
    ),
    "typed": (
        each_row(
            "ticker,C/P,Strike Price,expiration,bid,ask,Vol",
            'ACME,{option:.1},"${strike:,.2f}",{expiry},${bid},${ask},{sigma}',
        ),
        GIVEN,
    ),
    "prefixed sides": (
        each_pair(
            "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], [C_BID], [C_ASK], "
            "[STRIKE], [P_BID], [P_ASK], [P_IV]",
            "2027-03-05, {c.s0}, {c.expiry}, {c.days}.04, {c.sigma}, {c.bid}, {c.ask}, "
            "{c.strike}, {p.bid}, {p.ask}, {p.sigma}",
        ),
        {},
    ),
    "mirrored under headings": (
        each_pair(
            "PUTS,,,,,,,CALLS\nIV,Bid,Ask,Exp Date,Strike,Bid.1,Ask.1,IV.1",
            "{p.sigma},{p.bid},{p.ask},{c.expiry},{c.strike},{c.bid},{c.ask},{c.sigma}",
        ),
        GIVEN,
    ),
    "puts first, unannounced": (
        each_pair(
            "Expiry,Strike,Bid,Ask,IV,Bid,Ask,IV",
            "{c.expiry},{c.strike},{p.bid},{p.ask},{p.sigma},{c.bid},{c.ask},{c.sigma}",
        )
        + '\n"Downloaded as of 2027-03-05 04:15pm"',
        {"parameters": {"s0": chains.SPOT}},
    ),
}


def load(text, encoding="utf-8", **rest):
    Path("chain.csv").write_bytes(text.encode(encoding))
    return pdifmp.load_spec({"cases": "chain.csv", **rest})


def assert_is_the_chain(spec):
    grid = spec.grid
    for name in ("option", "s0", "strike", "maturity", "sigma"):
        found = np.broadcast_to(grid.values_of(name), len(ROWS)).tolist()
        assert found == [row[name] for row in ROWS], name
    assert grid.fixed["delta"] == "s0"
    for name in ("bid", "ask"):
        assert list(grid.carried[name]) == [row[name] for row in ROWS]
    assert list(grid.carried["expiry"]) == [str(row["expiry"]) for row in ROWS]


def continental(text):
    out = io.StringIO()
    swap = lambda cell: cell if ":0" in cell else cell.translate(str.maketrans(".,", ",."))
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    numbers = lambda row: [swap(c) if re.search(r"\d\.\d", c) else c for c in row]
    csv.writer(out, delimiter=";").writerows(map(numbers, rows))
    return out.getvalue()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("saved", ["as it is", "continental", "utf-16"])
def test_a_chain_as_it_is_saved(layout, saved):
    text, rest = LAYOUTS[layout]
    text = continental(text) if saved == "continental" else text
    spec = load(text, saved if saved == "utf-16" else "utf-8", **rest)
    assert_is_the_chain(spec)
    assert not spec.left_out


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda day, form=form: day.strftime(form)
            for form in (
                "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y",
                '"%B %d, %Y"', "%d %b %Y", "%Y-%m-%dT16:00:00Z", "%m/%d/%y 4:00 PM", "%b %d '%y (w)",
            )
        ),
        lambda day: str((day - date(1899, 12, 30)).days),
        lambda day: str(int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())),
    ],
    ids=lambda spell: spell(chains.DAY),
)  # fmt: skip
def test_dates_in_any_spelling(spell):
    """The quote date could be 3 May, but the expiries settle it."""
    text = LAYOUTS["a row for each"][0].replace(" 20:00:00", "")
    text = re.sub(r"2027-\d\d-\d\d", lambda day: spell(date.fromisoformat(day[0])), text)
    assert_is_the_chain(load(text))


def test_a_day_and_month_that_could_be_swapped():
    text = "type,S,strike,expiry\nC,40,40,04/06/2027\nP,40,40,04/07/2027"
    with pytest.raises(SpecError, match=r"may be 6 April or 4 June; .*order = \"dmy\".*2 rows in"):
        load(text, **GIVEN)
    for order, days in (("dmy", 91), ("mdy", 32)):
        spec = load(text, **GIVEN, columns={"maturity": {"column": "expiry", "order": order}})
        assert spec.grid.values_of("maturity")[0] == days / 365
    settled = load("symbol,expiry,IV\nACME270604C00040000,04/06/2027,0.2", **GIVEN)
    assert settled.grid.values_of("maturity") == (91 / 365,)


def test_a_workbook_and_a_dataframe():
    names = ["option", "strike", "expiry", "bid", "ask", "sigma", "s0"]
    header = ["Type", "Strike", "Expiration", "Bid", "Ask", "IV", "Spot"]
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for line in (["As of", chains.DAY], [], header, *([r[n] for n in names] for r in ROWS)):
        sheet.append(line)
    book.save("chain.xlsx")
    assert_is_the_chain(pdifmp.load_spec({"cases": "chain.xlsx"}))

    frame = pd.DataFrame(ROWS)[names].set_axis(header, axis=1).astype({"Expiration": "M8[s]"})
    for cases in (frame, frame.to_dict("records")):
        spec = pdifmp.load_spec({"cases": cases, "valuation_date": "2027-03-05"})
        assert_is_the_chain(spec)
        assert "2027-04-16" in spec.to_json()

    Path("chain.xlsx").write_text("strike\n40")
    with pytest.raises(SpecError, match="is not a workbook"):
        pdifmp.load_spec({"cases": "chain.xlsx"})


def test_other_columns_are_carried_under_safe_names():
    spec = load(
        "label,s0,Bid,Delta,Price,% Change,../Up,Status,52w High,Account,Notes\n"
        'a,36,"1,204.5",0.5,N/A,-4.88%,x,y,3,007,=cmd()\nb,38,--,-0.4,2,,x,y,4,12,',
        **STATED,
    )
    assert spec.grid.carried == {
        "bid": (1204.5, None), "market_delta": (0.5, -0.4), "market_price": (None, 2),
        "pct_change": (-0.0488, None), "up": ("x", "x"), "market_status": ("y", "y"),
        "market_52w_high": (3, 4), "account": ("007", "12"), "notes": ("=cmd()", ""),
    }  # fmt: skip
    assert "'Delta': carried as market_delta" in spec.readings


@pytest.mark.parametrize(
    ("text", "rest", "message", "columns"),
    [
        ("s0,bid,lamda0\n36,1,2", STATED, "did you mean 'lambda0'", {"carry": "lamda0"}),
        ("s0,rtae\n36,0.1", {}, "did you mean 'rate'", {"rate": "rtae"}),
        ("s0,paths\n36,10", {}, r"belongs under \[simulation\]", {"carry": ["paths"]}),
        (
            "S,IV\n36,48.25",
            STATED,
            r'percent.*sigma = \{ column = "IV", unit = "percent" \}',
            {"sigma": {"column": "IV", "unit": "percent"}},
        ),
        ("S,IV bid,IV mid\n36,0.2,0.3", STATED, 'sigma = "IV mid"', {"sigma": "IV mid"}),
        ("spot,Stock Price\n36,37", {}, "s0 may be 'spot' or 'Stock Price'", {"s0": "spot"}),
        ("Kurs,IV\n36,0.2", STATED, "no column gives the price of the underlying", {"s0": "kurs"}),
        ("s0,T\n36,180", {}, 'unit = "days"', {"maturity": {"column": "T", "unit": "days"}}),
        (
            "S,type,strike,IV\n100,C,95000,0.2",
            STATED,
            "950 times the price",
            {"strike": {"column": "strike", "unit": "thousandths"}},
        ),
        ("Stock,IV\n7203,0.2", STATED, "no column gives the price", {"s0": "Stock"}),
        (
            "symbol,expiry,IV\nACME270416C00180000,2027-03-12,0.2",
            GIVEN,
            "the symbol says 2027-04-16",
            {"carry": ["expiry"]},
        ),
        ("s0,Delta\n36,-0.4", {}, "if it is the Greek", {"carry": ["Delta"]}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_unsure_is_refused_until_columns_settles_it(text, rest, message, columns):
    with pytest.raises(SpecError, match=message):
        load(text, **rest)
    assert load(text, **rest, columns=columns).grid.size == 1


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ({}, "valuation_date = 2027-03-05"),
        ({"valuation_date": "05/03/2027"}, "valuation_date: .*may be 5 March or 3 May"),
        ({"valuation_date": "March 2027"}, "valuation_date: expected a date"),
        ({"valuation_date": "2030-01-01"}, r"no row can be priced \(expired: "),
        (GIVEN | {"columns": {"sigma": "Vola"}}, "columns.sigma: there is no column 'Vola'"),
        (GIVEN | {"columns": {"sigam": "Vol"}}, "did you mean 'sigma'"),
        (GIVEN | {"columns": {"sigma": {"column": "Vol", "unit": "days"}}}, "fraction, percent"),
        (GIVEN | {"columns": ["sigma"]}, "columns: expected a table"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_faults_of_the_spec(rest, message):
    with pytest.raises(SpecError, match=message):
        load(LAYOUTS["typed"][0], **{"parameters": {"s0": 187}} | rest)


@pytest.mark.parametrize(
    ("text", "rest", "name", "value"),
    [
        ("SPX,Last: 5,123.45,Change: 1.2\ntype,strike,IV\nC,5000,0.2", STATED, "s0", 5123.45),
        ("Underlying: 7203,Last: 2850\ntype,strike,IV\nC,2800,0.2", STATED, "s0", 2850),
        ("Symbol,Ex-Date,IV\nACME270416C00180000,2027-03-12,0.2", GIVEN, "maturity", 42 / 365),
        ("Symbol,Last,Last,IV\nACME270416C00180000,187,9,0.2", GIVEN, "option", "call"),
        ("type,strike,expiry\nC,180,20270416.0", GIVEN, "maturity", 42 / 365),
        (
            "Date,Quote Date,Symbol,S\n2027-01-05,2027-03-05,ACME270416C00180000,187",
            {},
            "maturity",
            42 / 365,
        ),
        ("Name,bid\nACME270416C00180000,3", GIVEN, "maturity", 42 / 365),
        ("s0,DTE\n36,7", {"columns": {"maturity": "DTE"}}, "maturity", 7 / 365),
        ("s0,SOFR %\n36,0.5", {"columns": {"rate": "SOFR %"}}, "rate", 0.005),
        ("s0,Strike %\n36,95", {}, "strike", 40),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_could_be_taken_for_something_else(text, rest, name, value):
    assert load(text, **rest).grid.values_of(name) == (value,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Strike,Expiry,Call Bid,S\n180,2027-04-16,3,187", "no column gives call or put"),
        ("Last: 100\ntype,strike,bid,IV\nC,1,1,0.2\nLast: 250\nC,2,1,0.2", "100 and 250"),
        ("type;strike;IV;s0\nC;18,000;20%;18,250", "18,000 is ambiguous"),
        ("type,strike,S,Expiry\nC,40,40,7", "for a count"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_cannot_be_known_is_refused(text, message):
    with pytest.raises(SpecError, match=message):
        load(text, valuation_date=chains.DAY)


def test_a_dataframes_index_and_gaps():
    expiries = pd.to_datetime(["2027-04-16", None])
    frame = pd.DataFrame({"strike": [180, 190], "type": "C", "expiry": expiries})
    for cases in (frame.set_index("strike"), frame.to_dict("records")):
        spec = pdifmp.load_spec({"cases": cases, **GIVEN})
        assert (spec.grid.values_of("strike"), "no expiry" in spec.left_out) == ((180,), True)
    with pytest.raises(SpecError, match="there are none"):
        pdifmp.load_spec({"cases": frame[:0]})


def test_today_is_the_day_that_is_given():
    Path("chain.csv").write_text(LAYOUTS["typed"][0])
    spec = {"cases": "chain.csv", **GIVEN, "valuation_date": "today"}
    assert_is_the_chain(load_on(chains.DAY, spec, None))
    assert_is_the_chain(pdifmp.load_spec(spec, {"valuation_date": "2027-03-05"}))


def test_rows_that_cannot_be_priced_are_named_and_stop_no_other():
    good = [f"P,{strike},2027-06-18,0.2" for strike in range(1, 4001)]
    bad = ["P,40,2027-01-15,0.2", "C,40,2027-06-18,0", "C,41,2027-06-18,-", "C,,2027-06-18,0.2"]
    text = "\n".join(["type,strike,expiry,IV", *bad, *good])
    spec = load(text, **GIVEN)
    assert spec.grid.size == 4000
    assert spec.left_out in spec.warnings
    assert spec.left_out.startswith("4 of 4,004 contracts left out")
    assert "expired: chain.csv, line 2; no volatility: chain.csv, line 3, 4; " in spec.left_out
    assert pdifmp.load_spec(spec, {"sigma": 0.3}).grid.size == 4002
    assert load(text, **GIVEN | {"parameters": {"s0": 40, "sigma": 0.3}}).grid.size == 4002

    with pytest.raises(SpecError) as caught:
        load(text.replace(",0.2", ",high"), **GIVEN)
    assert re.fullmatch(r".*sigma: expected a number.*\(4,000 rows in all.*", str(caught.value))


@pytest.mark.parametrize(
    ("text", "name", "values", "warning"),
    [
        ("s0,strike,Delta\n658,660,0.52", "delta", (0.52,), "looks like the Greek"),
        ("s0,Maturity\n40,7\n40,30", "maturity", (7, 30), "looks like days"),
        ("s0,Dividend\n40,0.96", "dividend", (0.96,), "If it is cash"),
        ("label,s0\na,44\nb,", "s0", (44, 36), "line 3: s0 is blank"),
        ("s0,delta,T,q\n40,38,5,3%\n40,0.5,10,0.1", "delta", (38, 0.5), None),
        ("label,s0\nACME270416C00400000,40", "strike", (40,), None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_book_in_our_own_names_is_read_as_it_always_was(text, name, values, warning):
    spec = load(text)
    assert spec.grid.values_of(name) == values
    assert any(warning in each for each in spec.warnings) if warning else not spec.warnings


def test_the_longest_chain_loads():
    assert load(chains.long_chain(effort(100, 5))).grid.size == effort(40_000, 2000)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_from_a_file_to_the_store_and_out_again(run, invoke):
    Path("chain.csv").write_text(chains.two_sided(PAIRS[:2]).replace("Volume", "=Note"))
    Path("chain.toml").write_text('cases = "chain.csv"\n[parameters]\nmethod = "pde"\nalpha = 0')
    said = invoke("run", "chain.toml", "--dry-run")[2]
    assert all(text in said for text in ("'IV': sigma", "s0 is 187.4, from a title line"))
    first = run("chain.toml")
    terms = {name: ROWS[1][name] for name in ("option", "s0", "strike", "maturity", "sigma")}
    put = first.sel(case=ROWS[1]["symbol"])
    assert put.price == pdifmp.price(method="pde", alpha=0, **terms).price
    assert (put.bid, put.market_delta) == (ROWS[1]["bid"], ROWS[1]["delta"])
    assert xr.open_zarr("out.zarr").ask.values.tolist() == [row["ask"] for row in ROWS[:4]]
    assert re.search(
        r"expiry +bid +ask", invoke("show", "out.zarr", "market_delta=" + str(ROWS[0]["delta"]))[1]
    )
    assert pd.read_csv(io.StringIO(invoke("export", "out.zarr")[1])).bid[1] == ROWS[1]["bid"]

    requoted = [[one | {"bid": 1.5} for one in pair] for pair in PAIRS[1:3]]
    Path("chain.csv").write_text(chains.two_sided(requoted))
    later = run("chain.toml")
    assert_kept(first, later)
    assert later.bid.values.tolist() == [ROWS[0]["bid"], ROWS[1]["bid"], *[1.5] * 4]
    assert later.note.isnull().values.tolist() == [False] * 4 + [True] * 2

    run({"parameters": {"method": "pde"}}, overwrite=True)
    assert not list(Path("out.zarr/bid").glob("*"))
