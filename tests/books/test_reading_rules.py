"""The three rules of reading a book, case by case. test_layouts.py tries them at random."""

from pathlib import Path

import openpyxl
import pytest

import pdifmp
from pdifmp_sweeps.assignments import read_assignments
from pdifmp_sweeps.errors import SpecError
from tests.helpers.advice import followed, outcome, ways_out
from tests.helpers.support import warnings_of

GIVEN = {"valuation_date": "2027-03-05", "parameters": {"s0": 50, "sigma": 0.3}}
DATED = {"parameters": GIVEN["parameters"]}
PRICED = {"valuation_date": "2027-03-05", "parameters": {"sigma": 0.3}}
CALL = "ACME270416C00050000"
DAYS = [days / 365 for days in (42, 105)]


def book(text, keys=GIVEN):
    Path("book.csv").write_text(text.replace(" / ", "\n"))
    return {"cases": "book.csv", **keys}


def value_of(spec, name):
    return pdifmp.load_spec(spec).grid.values_of(name)[0]


def short(value):
    return str(value)[:40]


@pytest.mark.parametrize(
    ("text", "keys", "name", "values"),
    [
        (f"Symbol,Type / {CALL},P", GIVEN, "option", ["put", "call"]),
        (f"Symbol,Strike / {CALL},55", GIVEN, "strike", [55, 50]),
        (f"Symbol,OPRA,Bid / {CALL},ACME270416C00055000,1", GIVEN, "strike", [50, 55]),
        ("Puts / Type,Strike,DTE / C,50,42", GIVEN, "option", ["call", "put"]),
        ("Type,Right,Strike,DTE / C,P,50,42", GIVEN, "option", ["call", "put"]),
        ("Type,Strike,Strike,DTE / C,50,55,42", GIVEN, "strike", [50, 55]),
        ("Type,Strike,DTE,IV,IV / C,50,42,0.2,0.25", {"parameters": {"s0": 50}}, "sigma", [0.2, 0.25]),
        ("Last: 55 / Type,Strike,DTE,Spot / C,50,42,50", PRICED, "s0", [50, 55]),
        (f"Expiry: 18 Jun 2027 / Symbol,Bid / {CALL},1", GIVEN, "maturity", DAYS),
        ("Type,Strike,Expiry,Expiration / C,50,2027-04-16,2027-06-18", GIVEN, "maturity", DAYS),
        ("Type,Strike,Expiry,DTE / C,50,2027-04-16,105", GIVEN, "maturity", DAYS),
        ("Type,Strike,Expiry,T / C,50,2027-04-16,0.25", GIVEN, "maturity", [DAYS[0], 0.25]),
        ("Type,Strike,T,DTE / C,50,0.25,42", GIVEN, "maturity", [0.25, DAYS[0]]),
        ("Type,Strike,ExDate,DTE / C,50,2027-02-19,105", GIVEN, "maturity", [None, DAYS[1]]),
        ("Type,Strike,Until,DTE / C,50,2027-06-18,73", GIVEN, "maturity", [DAYS[1], 0.2]),
        ("Type,Strike,expirDate,DTE / C,50,2027-04-16,105", GIVEN, "maturity", DAYS),
        (f"As of 2027-01-01 / Symbol,Quote Date / {CALL},2027-03-05", DATED, "maturity", DAYS),
    ],
    ids=short,
)  # fmt: skip
def test_sources_that_disagree_are_refused_and_either_can_be_chosen(text, keys, name, values):
    spec = book(text, keys)
    loaded, (fault,) = outcome(spec)
    assert loaded is None
    for way, value in zip(ways_out(fault), values, strict=True):
        if value is not None:
            assert (value_of(followed(spec, way), name), outcome(followed(spec, way))[1]) == (
                value,
                [],
            )


@pytest.mark.parametrize(
    ("text", "keys", "name", "value"),
    [
        ("Symbol,Expiry / ACME130420C00050000,2013-04-19", GIVEN | {"valuation_date": "2013-03-08"}, "maturity", DAYS[0]),
        ("Symbol,Strike / ACME270416C00046625,46.63", GIVEN, "strike", 46.63),
        ("Type,Strike,Expiry,DTE / C,50,2027-04-16,42.04", GIVEN, "maturity", DAYS[0]),
        ("Type,Strike,Expiry,T / C,50,2027-04-16,0.1", GIVEN, "maturity", DAYS[0]),
        ("Type,Strike,Expiry,Maturity / C,50,2027-04-16,42", GIVEN, "maturity", DAYS[0]),
        ("Type,Strike,T,DTE / C,50,0.2897,73", GIVEN, "maturity", 0.2897),
        ("Type,Strike,DTE,Ex Div Date,Last Trade Date / C,50,42,2027-03-24,2027-03-01", GIVEN, "maturity", DAYS[0]),
        ("Type,Strike,DTE,Until,Opened / C,50,42,2027-04-16,2027-01-04", GIVEN, "maturity", DAYS[0]),
        ("Type,Strike,DTE,IV,IV Change,IV Rank / C,50,42,0.3,0,0.6", {"parameters": {"s0": 50}}, "sigma", 0.3),
        ("Type,Strike,DTE,Spot,Underlying Price / C,50,42,,51", PRICED, "s0", 51),
        ("Put/Call ratio: 0.8 / Put volume: 120 / Type,Strike,DTE / C,50,42", GIVEN, "option", "call"),
        (f"2027-03-05 / Symbol,Bid / {CALL},1", GIVEN, "maturity", DAYS[0]),
    ],
    ids=short,
)  # fmt: skip
def test_what_is_no_disagreement(text, keys, name, value):
    loaded, messages = outcome(book(text, keys))
    assert (messages, loaded.grid.values_of(name)) == ([], (value,))


@pytest.mark.parametrize(
    ("text", "keys", "name", "value", "words"),
    [
        ("Type,Strike,Expiry,DTE / C,50,2027-04-16,43", GIVEN, "maturity", DAYS[0], "both ends"),
        ("Type,Strike,Expiry,DTE / C,50,2027-04-16,29", GIVEN, "maturity", DAYS[0], "trading days"),
        ("Type,Strike,Expiry,DTE / C,50,2027-04-16,45", GIVEN, "maturity", DAYS[0], "another day"),
        ("Type,Strike,Until,DTE / C,50,2027-06-18,42", GIVEN, "maturity", DAYS[0], "count is used"),
        ("Type,Strike,ExDate,expirDate / C,50,2027-04-16,2027-06-18", GIVEN, "maturity", DAYS[0], "'expirDate'"),
        ("Last: 50.1 / Type,Strike,DTE,Spot / C,50,42,50", PRICED, "s0", 50, "within 1%"),
        ("Type,Strike,DTE,Quote Date / C,50,42,2027-03-04", GIVEN, "maturity", DAYS[0], "quoted on 2027-03-04"),
    ],
    ids=short,
)  # fmt: skip
def test_each_exception_gets_a_warning(text, keys, name, value, words):
    loaded, (warning,) = outcome(book(text, keys))
    assert (loaded.grid.values_of(name), words in warning) == ((value,), True)


@pytest.mark.parametrize(
    ("text", "term"),
    [("Type,DTE,Bid / C,42,1", "strike"), ("Type,Strike,IV / C,50,0.3", "expiry")],
)
def test_a_chain_must_state_its_contracts(text, term):
    with pytest.raises(SpecError, match=f"no column gives the {term}; write .* under .parameters"):
        pdifmp.load_spec(book(text))
    given = {"s0": 50, "strike": 50, "maturity": 0.1, "sigma": 0.3}
    assert pdifmp.load_spec(book(text, {"parameters": given})).grid.size == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("label,s0,desk / a,38,rates", "every case has option = put, strike = 40, maturity = 1, sigma = 0.2. Not understood, and only carried: 'desk'"),
        ("Calls / label,s0 / a,38", "it is put throughout, whatever a title"),
        ("label,s0,bid / a,38,1", "every case has option = put, strike = 40, maturity = 1"),
        ("s0,Tenor / 38,0.5", 'write maturity = "Tenor"'),
        ("s0,Tenor (months) / 38,6", 'unit = "months"'),
        ("s0,Qty / 38,6", "Not understood, and only carried: 'Qty'"),
        ("s0,K / 38,40 / 38,40.0", "1 row merged with an earlier one, whose parameters are the same (book.csv, line 3)"),
        ("label,s0,K,desk / a,38,40,x / b,,,", "1 line read as prose, and not as a case: book.csv, line 3"),
    ],
    ids=short,
)  # fmt: skip
def test_a_table_of_our_own_keeps_its_defaults_and_gains_a_warning(text, words):
    loaded, warnings = outcome(book(text, {}))
    assert (loaded.grid.size, loaded.grid.values_of("option")) == (1, ("put",))
    assert any(words in warning for warning in warnings), warnings


def test_rows_under_another_header_keep_their_own_columns():
    text = "Calls / Strike,Bid,DTE / 45,5,42 / Puts / DTE,Ask,Bid,Strike / 105,1,0.9,48"
    grid = pdifmp.load_spec(book(text)).grid
    terms = [grid.values_of(name) for name in ("option", "strike", "maturity")]
    assert terms == [("call", "put"), (45, 48), tuple(DAYS)]
    assert grid.carried == {"bid": (5, 0.9), "ask": (None, 1)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Calls / Strike,Bid,Ask,DTE / 45,5,6,42 / Verkauf / 48,1,2,42", "line 4: this heading is not understood"),
        ("Expiry: 2027-04-16 / Strike,Bid,Ask,OI / 45,5,6,1 / Expiry: May 2027 / Calls / 48,1,2,1", "line 4: this heading is not understood"),
        ("Strike,Type,Bid,DTE / 45,C,5,42 / 47", "1 of 2 contracts left out"),
        ("Bid,Strike,Bid,DTE / 5,45,1,42", "nothing says which is which"),
        ("PUTS,CALLS / Bid,Strike,Bid,DTE / 5,45,1,42 / 1,55,5,42", "if the headings are wrong"),
        ("OI,Strike,DTE,Bid / ,7,45,42, / ,9,50,42,", "the header may be one cell short"),
    ],
    ids=short,
)  # fmt: skip
def test_what_is_assumed_of_a_layout_is_said(text, words):
    assert any(words in warning for warning in pdifmp.load_spec(book(text)).warnings)


def test_a_gap_that_the_spec_fills_is_in_the_reading():
    spec = pdifmp.load_spec(book("Type,Strike,DTE,IV / C,50,42,0.2 / C,55,42,0"))
    assert "sigma is from [parameters] where it is blank: book.csv, line 3" in spec.readings


def readings(spec, *assignments):
    return " | ".join(pdifmp.load_spec(spec, read_assignments(assignments)).readings)


def test_the_reading_says_what_the_spec_replaces():
    spec = book(f"Symbol,Spot,IV,Mark IV / {CALL},50,0.3,0.31", {"valuation_date": "2027-03-05"})
    said = readings(spec, "sigma=+1%")
    assert "sigma is 0.01 in every case, by the spec, in place of 'IV'" in said
    assert "'IV': carried as iv" in said
    assert "a value, not a shift" in pdifmp.load_spec(spec, {"sigma": "+1%"}).warnings[0]
    assert "in place of 'Mark IV'" in readings(
        spec | {"columns": {"sigma": "Mark IV"}}, "sigma=0.2"
    )
    assert "strike is swept in every case, by the spec, in place of the symbol" in readings(
        spec, "K=45,50"
    )
    said = readings(spec, "maturity=0.5")
    assert ("maturity is 0.5" in said, "Actual/365" in said) == (True, False)
    assert "delta is s0 by default, so the model's reference price moves" in readings(
        spec, "s0=45,55"
    )
    assert "moves" not in readings(spec, "s0=45,55", "delta=50")
    assert "in place of" not in readings(spec, "lambda0=1,2")
    titled = book(f"Last: 51 / Symbol,Bid / {CALL},1")
    assert "s0 is 50 in every case, by the spec, in place of a title line's 51; delta" in readings(
        titled
    )
    assert "s0 is 40 in every case" in readings({"cases": [{"s0": 38}]}, "s0=40")


def test_the_advice_on_a_sweep_over_a_column():
    spec = book("label,s0 / a,38", {"parameters": {"s0": [36, 40]}})
    (way,) = ways_out(outcome(spec)[1][0])
    assert pdifmp.load_spec(followed(spec, way)).grid.dims == ("case", "s0")


@pytest.mark.parametrize(
    ("text", "way", "name", "value"),
    [
        ("s0,lamda0 / 36,2", 0, "lambda0", 2),
        ("s0,lamda0 / 36,2", 1, "lambda0", 0.6),
        ("S,Type,Strike,DTE,IV / 50,C,50,42,31", 0, "sigma", 0.31),
        ("S,Type,Strike,DTE,IV Bid,IV Mid / 50,C,50,42,29,31", 0, "sigma", 0.31),
        ("S,Type,Strike,DTE,IV / 50,C,45000,42,0.3", 0, "strike", 45),
        ("S,Type,Strike,DTE,IV / 50,C,4500,42,0.3", 0, "strike", 45),
        ("s0,T / 36,146", 0, "maturity", 0.4),
        ("s0,Delta / 36,-0.4", 0, "delta", "s0"),
        ("s0,sigma / 36,31", 0, "sigma", 0.31),
        ("s0,Risk-free rate / 36,4.5", 0, "rate", 0.045),
    ],
    ids=short,
)
def test_other_advice_works_as_it_is_written(text, way, name, value):
    spec = book(text, {})
    (message,) = outcome(spec)[1]
    assert value_of(followed(spec, ways_out(message)[way]), name) == value


def test_advice_to_carry_keeps_what_is_carried_already():
    spec = book("s0,lamda0,paths / 36,2,5", {"columns": {"carry": "paths"}})
    carrying = ways_out(outcome(spec)[1][0])[1]
    assert outcome(followed(spec, carrying))[1] == []


def workbook(**sheets):
    saved = openpyxl.Workbook()
    saved.remove(saved.active)
    for name, lines in sheets.items():
        sheet = saved.create_sheet(name.replace("_", " "))
        for line in lines:
            sheet.append(line)
    saved.save("book.xlsx")
    return {"cases": "book.xlsx", **GIVEN}


def test_sheets():
    header = ["Strike", "Bid"]
    spec = workbook(
        About=[["Read me"]], Empty=[], Calls_16_Apr_2027=[header, [45, 5]], Puts_18_Jun_2027=[header, [48, 1], [None, 2]]
    )  # fmt: skip
    loaded = pdifmp.load_spec(spec | {"sheets": ["calls 16 apr 2027", "Puts 18 Jun 2027"]})
    terms = [loaded.grid.values_of(name) for name in ("option", "strike", "maturity")]
    assert terms == [("call", "put"), (45, 48), tuple(DAYS)]
    assert loaded.warnings == (loaded.left_out,)
    assert "book.xlsx, sheet 'Puts 18 Jun 2027', row 3" in loaded.left_out
    (warning,) = pdifmp.load_spec(spec, {"maturity": 0.1}).warnings
    assert outcome(spec)[1][-1] == warning
    assert "not 2 others ('Puts 18 Jun 2027', 'About')" in warning
    for sheets, fault in [("Put", "there is no 'Put'"), ([], "is empty"), ("About", "no header")]:
        with pytest.raises(SpecError, match=fault):
            pdifmp.load_spec(spec | {"sheets": sheets})
    with pytest.raises(SpecError, match=r"sheets: is for an \.xlsx workbook"):
        pdifmp.load_spec(book("s0 / 36") | {"sheets": "a"})


def test_a_run_names_the_cases_that_the_file_no_longer_has(run, invoke):
    keys = {"parameters": {"method": "pde", "lambda0": [0, 1]}}
    assert warnings_of(run, book("label,s0 / a,36 / b,38 / c,40", keys)) == []
    (warning,) = (str(w.message) for w in warnings_of(run, book("label,s0 / b,38 / d,42", keys)))
    assert "the store keeps 2 cases that the spec no longer has ('a', 'c')" in warning
    assert pdifmp.open("out.zarr").price.notnull().all()
    Path("spec.toml").write_text(
        'cases = "book.csv"\nparameters = { method = "pde", lambda0 = [0, 1] }'
    )
    assert "('a', 'c')" in invoke("run", "spec.toml", "--store", "out.zarr", "--dry-run")[2]


APRIL, JUNE = "Expiry: 2027-04-16", "Expiry: 2027-06-18"
BOTH = [("call", 45, DAYS[0]), ("put", 48, DAYS[1])]
SIDES = [("call", 45, DAYS[0], 5), ("put", 45, DAYS[0], 1), ("call", 45, DAYS[1], 6), ("put", 45, DAYS[1], 2)]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "contracts"),
    [
        (f"Calls / {APRIL} / Strike,Bid,Ask,OI / 45,5,6,1 / Puts,12 contracts,, / {JUNE},105 days,100 shares,Monthly / 48,1,2,1", BOTH),
        (f"Calls / {APRIL} / Strike,Bid,Ask,OI / 45,5,6,1 / Put,,, / 18 JUN 27 (105),100,, / 48,1,2,1", BOTH),
        (f"Calls / {APRIL} / Strike,Bid,Ask / 45,5,6 / Puts,, / Expiry,2027-06-18 00:00:00, / 48,1,2", BOTH),
        ("Most active calls / Expiration: 04/16/2027 - 06/18/2027 / Type,Strike,Bid,DTE / C,45,5,42 / Data for calls is delayed / 2027-03-05 10:00:00 generated / P,48,1,105", BOTH),
        ("Calls / Strike,Call Bid,DTE / 45,5,42 / Puts / Strike,Put Bid,DTE / 48,1,105", BOTH),
        (f"{APRIL} / Calls,,Puts / Bid,Strike,Bid / 5,45,1 / {JUNE} / Puts,,Calls / Bid,Strike,Bid / 2,45,6", SIDES),
    ],
    ids=short,
)  # fmt: skip
def test_headings_as_they_come(text, contracts):
    loaded, messages = outcome(book(text))
    terms = [
        *map(loaded.grid.values_of, ("option", "strike", "maturity")),
        loaded.grid.carried["bid"],
    ]
    assert (messages, list(zip(*terms[: len(contracts[0])], strict=True))) == ([], contracts)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (f"{APRIL} / {JUNE} / Type,Strike,Bid / C,45,5", GIVEN, "both '2027-04-16' and '2027-06-18'"),
        ("Contract,Bid / ACME 04/16/2027 45.00 C,5", GIVEN, "only carried: 'Contract'"),
        ("Calls / Puts / Strike,Bid,DTE / 45,5,42", GIVEN, "both 'call' and 'put'"),
        ("Type,Strike,Expiry,T / C,45,2027-04-16,0.9 / C,45,2027-06-18,0.1", DATED, "'Expiry' or 'T'"),
        ("As of 2027-03-05 10:00 / Type,Strike,DTE,Time / C,45,0,13:00", DATED | {"expiry_time": "16:00"}, "says 13:00"),
    ],
    ids=short,
)  # fmt: skip
def test_other_disputes(text, keys, words):
    loaded, faults = outcome(book(text, keys))
    assert (loaded, words in " ".join(faults)) == (None, True)


@pytest.mark.parametrize(
    ("text", "keys", "label"),
    [
        ("Type,Strike,Expiry,DTE / C,45,2027-04-16,42", DATED, "call 45 2027-04-16"),
        ("Calls / Strike,Bid,T / 45,5,0.1", {"parameters": DATED["parameters"] | {"option": "call"}}, "strike=45 maturity=0.1"),
        (f"{APRIL} / Type,Strike,Bid / C,45,5", {"parameters": DATED["parameters"] | {"maturity": [0.1, 0.2]}}, "option=call strike=45"),
        ("Symbol,Type,Strike,T / ACME-16APR27-45-C,C,45,0.115", GIVEN, "option=call strike=45 maturity=0.115"),
        ("As of 2027-03-05 / Expiry,Type,Strike,Bid / 2027-04-16,C,45,5 / Open interest as of 2027-03-04", DATED, "call 45 2027-04-16"),
    ],
    ids=short,
)  # fmt: skip
def test_a_file_that_was_read_right_keeps_its_label(text, keys, label):
    """The labels are those of commit ffd8f76, by which its stores know these cases."""
    loaded, messages = outcome(book(text, keys))
    assert (messages, loaded.grid.axis("case").values) == ([], (label,))


def test_each_column_of_dates_may_have_an_order_of_its_own():
    orders = {"quote_date": ("Date", "mdy"), "expiry": ("Expiry", "dmy")}
    columns = {role: {"column": name, "order": order} for role, (name, order) in orders.items()}
    spec = book(
        "Type,Strike,Expiry,Date / C,45,04/06/2027,03/05/2027", DATED | {"columns": columns}
    )
    assert value_of(spec, "maturity") == 91 / 365


def test_the_time_of_another_day_is_not_used():
    text = "Time,Type,Strike,Expiry / 2027-03-04 10:00,C,45,2027-03-05"
    loaded, (warning,) = outcome(book(text, GIVEN | {"expiry_time": "16:00"}))
    assert (loaded.grid.values_of("maturity"), "has no effect" in warning) == ((0,), True)


def test_headings_can_stand_in_for_dates_that_have_no_year():
    spec = book('Group,Expiry,Type,Strike,Bid / "June 18, 2027",,,, / ,Jun 18,C,45,5 / "April 16, 2027",,,, / ,Apr 16,C,45,4')  # fmt: skip
    (way,) = ways_out(" ".join(outcome(spec)[1]))
    assert pdifmp.load_spec(followed(spec, way)).grid.values_of("maturity") == tuple(DAYS[::-1])
