"""What a reader who is new to the model sees, with a keyboard or on a phone too."""

import pytest

from pdifmp.report.terms import contract_text
from pdifmp_tasks.methods import METHODS
from pdifmp_tasks.parameters import PARAMETERS
from tests.report.reading import bottom, choose

MARKET = "The volatility is 20% and the interest rate 6%."


def test_the_first_screen_has_the_contract_a_picture_the_finding_and_its_terms(view, demo, chain):
    page = view(demo)
    assert page.inner_text("#contract") == (
        "A Bermudan put with strike 40 and maturity 1 year, on a stock at 36 to 44. "
        f"{MARKET} The holder may exercise on 50 dates."
    )
    terms = page.inner_text("#terms")
    for declared in (PARAMETERS["alpha"], PARAMETERS["delta"], METHODS["ls"], METHODS["pdifmp"]):
        assert declared.description in terms
    assert "cell one price" in terms
    assert PARAMETERS["b"].description not in terms
    assert PARAMETERS["b"].description in page.text_content("#terms details")

    book = view(chain)
    assert book.inner_text("#contract").startswith(
        "12 American calls and puts with strike 170 to 210 and expiry 2027-03-19 to 2027-09-17, "
        "on a stock at 187.4, valued on 2027-03-05."
    )
    for each in (page, book):
        assert each.locator("#opening-chart circle").count() >= 3
        assert max(bottom(each, part) for part in ("#opening", "#terms")) < 800


@pytest.mark.parametrize(
    ("terms", "begins", "ends"),
    [
        ({"exercise": "american"}, "An American put with", "may exercise at any time."),
        ({"exercise": "jumps", "option": "call"}, "A call with", "at jumps and at maturity."),
        ({"method": "european"}, "A European put with", MARKET),
        ({"method": "pdifmp"}, "A put with", "at jumps and at maturity."),
        ({"maturity": ("s0", [0.5, 1, 1, 1, 2])}, "Bermudan puts with strike 40 and maturity 0.5 to 2 years", "50 dates."),
        ({"dividend": 0.015, "n_exercise": 1}, "A Bermudan", "6% and the dividend yield 1.5%. The holder may exercise on 1 date."),
    ],
)  # fmt: skip
def test_the_contract_in_words(demo, terms, begins, ends):
    text = contract_text(demo.isel(method=1).assign_coords(terms))
    assert text.startswith(begins)
    assert text.endswith(ends)


def test_the_legend_and_the_controls_keep_the_focus(view, demo):
    page = view(demo)
    page.focus("#legend button >> nth=0")
    for key, dots in (("Enter", 5), ("Space", 10), ("Enter", 5)):
        page.keyboard.press(key)
        assert page.locator("#chart circle").count() == dots
    page.focus("[name='λ0']")
    for key, label in (("ArrowUp", "λ0=0.4"), ("ArrowDown", "λ0=0.6"), ("ArrowDown", "λ0=0.8")):
        page.keyboard.press(key)
        assert label in page.inner_text("#slice-title")


def test_on_a_phone_each_table_keeps_its_row_labels(view, demo, chain):
    scroll = """boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).map(box => {
      box.scrollLeft = box.scrollWidth;
      const label = box.querySelector("tr + tr th").getBoundingClientRect();
      return [label.left - box.getBoundingClientRect().left, label.width / box.clientWidth];
    })"""
    for ds in (demo, chain):
        page = view(ds, 360)
        choose(page, Show="early-exercise premium")
        labels = page.locator(".scroll:visible").evaluate_all(scroll)
        assert len(labels) >= 2
        assert all(abs(offset) < 1 and share < 0.5 for offset, share in labels)
