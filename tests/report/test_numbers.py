"""The page's numbers are the store's, however the reader came to them."""

from pathlib import Path

import numpy as np
import pytest

from pdifmp.report.page import render
from tests.report.reading import choose, chosen, drawn, rows, table


def visits(page):
    """Yields as the page is, then after Back, after Forward and after a reload."""
    elsewhere, report = Path("elsewhere.html").absolute(), page.url
    elsewhere.write_text("<link rel=icon href=data:,>another page")
    yield
    page.goto(elsewhere.as_uri())
    page.go_back()
    yield
    page.go_back()
    assert page.url != report
    page.go_forward()
    yield
    page.reload()
    yield


def assert_written(found, values, errors):
    """A value and its error are rounded to two digits of the error, or seven of the value.

    An exact value has four decimals.
    """
    half_digit = np.where(errors > 0, np.maximum(0.05 * errors, 1e-6 * abs(values)), 5e-5) + 1e-12
    assert found.shape == (len(half_digit), 2)
    assert (abs(found - np.transpose([values, errors])) <= half_digit[:, None]).all()


def test_a_grid(view, demo):
    page = view(demo)
    choices = {"Show": "price less ls", "Against": "λ0", "S0": "42", "η": "0.01", "α": "-0.01", "δ": "strike"}  # fmt: skip
    choose(page, **choices, Variance="at S0 = 44")
    page.click("#legend [aria-pressed=false]")
    price = demo.price.sel(s0=42, eta=0.01, alpha=-0.01, delta="strike").values
    gaps = price[1:] - price[0]
    at_44 = demo.price.sel(pricer="pdifmp", s0=44)
    share = float(at_44.var("lambda0").mean() / at_44.var())
    for _ in visits(page):
        assert chosen(page, "body") == choices | {"Variance": "at S0 = 44"}
        np.testing.assert_allclose(table(page)[:, 1::2], gaps.T, atol=1e-4)
        expected = np.transpose([np.tile(demo.lambda0, 2), gaps.ravel()])
        np.testing.assert_allclose(drawn(page), expected, atol=1e-6)
        assert rows(page, ".view:visible .panel:last-child")[0][3] == f"{share:.1%}"

    names = ["ls_pdifmp less ls", "pdifmp (hindsight) less ls"]
    assert page.locator("#legend button:visible").all_inner_texts() == names
    assert page.locator("#numbers tr:first-child th").all_text_contents() == ["λ0", *names]
    assert page.text_content("#chart .up") == "price less ls"


def test_a_chain(view, chain):
    page = view(chain)
    market = {"Compare": "prices less the middle of bid and ask", "expiry": "2027-09-17"}
    prices = {"Show": "price", "Against": "K", "option": "put", "expiry": "2027-09-17", "λ0": "0"}
    choose(page, "#quotes", **market)
    choose(page, "#prices", **prices)
    late = chain.isel(case=chain.expiry == "2027-09-17").sortby(["option", "strike"])
    puts, quoted = late.isel(case=late.option == "put").sel(lambda0=0), late.sel(lambda0=5)
    middle = (quoted.bid + quoted.ask) / 2
    gaps = np.transpose([quoted.strike, *(quoted[n] - middle for n in ("bid", "ask", "price"))])
    for _ in visits(page):
        assert (chosen(page, "#quotes"), chosen(page, "#prices")) == (market, prices)
        assert [row[0] for row in rows(page)] == puts.case.values.tolist()
        assert_written(table(page, skip=2), puts.price, puts.stderr)
        np.testing.assert_allclose(drawn(page), np.transpose([puts.strike, puts.price]), 1e-6)
        np.testing.assert_allclose(table(page, "#quote-panels"), gaps, atol=1e-4)
        np.testing.assert_allclose(drawn(page, "#quote-panels svg"), gaps[:, [0, 3]], atol=1e-5)
    assert page.inner_text("#slice-title") == "Price, at option=put, expiry=2027-09-17, λ0=0"

    choose(page, "#prices", Against="T", K="210")
    strip = chain.isel(case=(chain.option == "put") & (chain.strike == 210)).sel(lambda0=0)
    np.testing.assert_allclose(drawn(page), np.transpose([strip.maturity, strip.price]), 1e-6)
    choose(page, "#prices", Against="σ")
    assert page.locator("#chart .name").all_text_contents() == puts.sortby("sigma").case.values.tolist()  # fmt: skip


def test_a_sample(view, sample):
    page = view(sample)
    choices = {"Show": "price", "Against": "σ", "Variance": "over all cells"}
    choose(page, **choices)
    page.click("#legend button:text-is('european')")
    ls = sample.sel(pricer="ls").sortby("sigma")
    indices = ls.sortby("sample").pdifmp.sensitivity().sel(parameter="s0")
    shares = [
        "{:z.1%}\n{:z.1%} to {:z.1%}".format(*(float(indices[n + end]) for end in ("", "_low", "_high")))
        for n in ("first_order", "total")
    ]  # fmt: skip
    for _ in visits(page):
        assert chosen(page, "body") == choices
        assert table(page)[:, 0].tolist() == ls["sample"].values.tolist()
        assert_written(table(page)[:, 4:], ls.price, ls.stderr)
        np.testing.assert_allclose(drawn(page), np.transpose([ls.sigma, ls.price]), atol=1e-6)
        assert rows(page, ".view:visible .panel:last-child")[0] == ["S0", "", *shares]


def test_a_choice_that_a_new_report_lacks_falls_back_with_its_control(view, demo):
    page = view(demo)
    choose(page, λ0="0.8", α="0")
    Path("report.html").write_text(render(demo.sel(lambda0=[0.4, 0.6], alpha=[0, 0.01])), "utf-8")
    page.reload()
    assert chosen(page, "#prices").items() >= {"λ0": "0.6", "α": "0"}.items()
    expected = demo.price.sel(lambda0=0.6, eta=0, alpha=0, delta="s0")
    np.testing.assert_allclose(table(page)[:, 1::2], expected.T, atol=1e-4)


def test_each_figure_of_the_findings_is_in_a_table(view, demo):
    page = view(demo)
    effect, drivers = page.locator("#findings li").all_inner_texts()
    price = demo.price.sel(pricer="ls_pdifmp")
    gap = price - demo.price.sel(pricer="ls")
    low, high, mean = (f"{float(each):+.3g}" for each in (gap.min(), gap.max(), gap.mean()))
    *row, beyond, largest = rows(page, "#difference-summary")[0]
    assert row == ["ls_pdifmp less ls", "270", low, high, mean]
    assert float(largest.split()[0]) == pytest.approx(max(gap.values.flat, key=abs), abs=1e-4)
    ends = [f"{float(each):.5g}" for each in (price.min(), price.max())]
    assert rows(page, "#price-summary")[1][:4] == ["ls_pdifmp", "270", *ends]
    for figure in (f"{low} to {high}", " to ".join(ends), f"in {beyond} of 270", largest):
        assert figure in effect

    others = ["lambda0", "eta", "alpha", "delta"]
    variance, shown = price.var(others), {row[0]: row[2:] for row in rows(page, ".view:visible")}
    for name, symbol in {"alpha": "α", "delta": "δ", "lambda0": "λ0"}.items():
        rest = [other for other in others if other != name]
        alone, total = price.mean(rest).var(name), price.var(name).mean(rest)
        expected = [f"{float((part / variance).mean()):.1%}" for part in (alone, total)]
        assert shown[symbol] == expected
        assert f"{symbol} {expected[1]}" in drivers
    assert chosen(page, "#sensitivity")["Variance"] in drivers
