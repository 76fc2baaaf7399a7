"""What the page shows of each kind of store."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import pdifmp
from tests.analysis.test_wording import WRITTEN
from tests.helpers.support import sweep
from tests.report.reading import bottom, choose, drawn, rows, table


@pytest.mark.parametrize("width", [1100, 360])
def test_the_reader_chooses_a_slice(view, demo, width):
    page = view(demo, width)
    assert page.locator("h2").all_inner_texts() == [
        "Prices", "Over all cells", "Sensitivities", "Run time", "Failed and flagged cells", "Provenance",
    ]  # fmt: skip
    gap = demo.pdifmp.compare("pdifmp", "ls_pdifmp").difference
    assert "hindsight" in page.inner_text(".warning")
    assert f"{float(gap.max()):+.3g}" in page.inner_text(".warning")

    for name, label in {"Against": "λ0", "S0": "42", "α": "-0.01", "δ": "strike"}.items():
        page.select_option(f"[name='{name}']", label=label)
    assert page.locator("#chart circle").count() == 6  # hindsight would dwarf the rest
    page.click("#legend [aria-pressed=false]")
    page.select_option("[name=Show]", label="price")
    where = {"s0": 42, "eta": 0, "alpha": -0.01, "delta": "strike"}
    np.testing.assert_allclose(table(page)[:, 1::2], demo.price.sel(where).T, atol=1e-4)
    assert page.locator("#chart circle").count() == 9
    page.select_option("[name=Show]", label="price less ls_pdifmp")
    np.testing.assert_allclose(table(page)[:, 3], gap.sel(where), atol=1e-4)

    choose(page, Variance="at S0 = 44")
    share = demo.pdifmp.sensitivity("s0").total.sel(
        {"method": "pdifmp", "s0": 44, "parameter": "lambda0"}
    )
    assert f"{float(share):.1%}" in page.locator(".view:visible .panel").last.inner_text()


def test_it_opens_on_what_the_sweep_found(view, demo):
    page = view(demo)
    assert page.locator("#findings li").first.inner_text().startswith("Letting the drift jump")
    gap = demo.pdifmp.compare("ls_pdifmp").difference.sel(lambda0=0.6, eta=0)
    opening = drawn(page, "#opening-chart")[:, 1]
    np.testing.assert_allclose(opening, gap.sel(alpha=0.01, delta="s0"), atol=1e-6)
    heat = np.array(page.locator("#heat td").all_inner_texts(), float).reshape(3, 2)
    np.testing.assert_allclose(heat, gap.sel(s0=36), atol=1e-4)
    assert page.locator("#runtime .bar i").count() > 3


@pytest.mark.filterwarnings("ignore:only .* implied volatility")
@pytest.mark.parametrize("width", [1100, 360])
def test_a_book_is_shown_against_its_quotes(view, chain, width):
    page, ds = view(chain, width), chain.sel(lambda0=5)
    inside = int(((ds.price >= ds.bid) & (ds.price <= ds.ask)).sum())
    finding = page.locator("#findings li").first.inner_text()
    assert f"between bid and ask for {inside} of 12 quoted contracts." in finding
    assert "By pde, at λ0=5," in finding
    assert "no evidence for the model" in finding
    below, above = int((ds.price < ds.bid).sum()), int((ds.price > ds.ask).sum())
    gap = f"{float((ds.price - (ds.bid + ds.ask) / 2).median()):+.3g}"
    assert rows(page, "#tally")[-1] == ["all", "12", str(inside), str(below), str(above), gap]
    assert f"below the bid for {below} and above the ask for {above}." in finding
    assert f"middle is {gap}." in finding
    for expiry in ("2027-03-19", "2027-09-17"):
        choose(page, "#quotes", expiry=expiry)
        shown = ds.pdifmp.sel(expiry=expiry).sortby(["option", "strike"])
        model, bid, ask = (
            shown.pdifmp.implied_volatility(of).implied_volatility for of in ("price", "bid", "ask")
        )
        expected = np.transpose([shown.strike, bid, ask, model, shown.sigma])
        np.testing.assert_allclose(table(page, "#quote-panels"), expected, atol=1e-4)
        dots = expected[model.notnull()][:, [0, 3]]
        np.testing.assert_allclose(drawn(page, "#quote-panels svg"), dots, 1e-6)
        assert page.locator("#quotes .open").count() == (bid.isnull() ^ ask.isnull()).sum()
    assert abs(model - shown.sigma).max() > 0.005
    assert "comes from the jumps" in page.inner_text("#smile-caption")
    assert f"from {ds.sigma.min():.4g} to {ds.sigma.max():.4g}" in page.inner_text("#quotes")

    choose(page, Compare="prices")
    expected = np.transpose([shown.strike, shown.bid, shown.ask, shown.price])
    np.testing.assert_allclose(table(page, "#quote-panels"), expected, atol=1e-4)
    assert page.locator("#quotes .spread").count() == 6
    assert page.locator("#smile-caption").is_hidden()


def test_a_gap_is_credited_to_jumps_only_where_they_act(view, chain):
    for calm in (chain.sel(lambda0=[0]), chain.assign_coords(alpha=0.0, b=0.0)):
        text = view(calm.assign_coords(sigma=0.25)).inner_text("#quotes")
        assert "σ is 0.25 for every contract" in text
        assert "No jumps act on pde here" in text
        assert "comes from the jumps" not in text


def test_a_long_chain_is_thinned_before_it_is_inverted(view, chain):
    """Its contracts are made European, which takes no grid."""
    count = 70 * 20
    ds = chain.isel(case=np.full(count, 8)).assign_coords(
        case=[f"case {n}" for n in range(count)],
        expiry=("case", [f"<b>day {n // 20:02}</b>" for n in range(count)]),
        strike=("case", 180 + np.arange(count) % 20 / 2),
        exercise="jumps",
    )
    page = view(ds)
    note = page.inner_text("#quotes-thinned")
    assert "Of 1,400 contracts" in note
    assert "thinned 192, and the prices of 1,200" in note
    days = page.locator("#quotes [name=expiry] option").all_inner_texts()
    assert (len(days), days[0], days[-1]) == (16, "<b>day 00</b>", "<b>day 69</b>")
    assert table(page, "#quote-panels")[[0, -1], 0].tolist() == [180, 189.5]


def test_every_slice_that_the_page_chooses_has_jumps(view, run):
    ds = run(sweep(method=["ls", "pde"], lambda0=[0, 0.01], alpha=[-0.1, 0.1], b=[0.2, 0.5], s0=[36, 40]))  # fmt: skip
    ds["price"] = ds.price.where(ds.pricer == "ls", ds.price + 100 * (ds.alpha + ds.b))
    page = view(ds)
    assert "λ0=0.01" in page.locator("#sensitivity h3").first.inner_text()
    assert page.locator("[name='λ0'] option:checked").inner_text() == "0.01"


def test_the_script_writes_numbers_as_the_terminal_does(view, demo):
    ds = demo.isel(method=1, s0=[0] * len(WRITTEN), lambda0=0, eta=0, alpha=0, delta=0)
    columns = zip(("price", "stderr", "shortfall"), np.array(list(WRITTEN)).T, strict=True)
    ds = ds.assign({name: ("s0", values) for name, values in columns})
    page = view(ds.assign_coords(s0=np.arange(len(WRITTEN))))
    assert page.locator("#numbers td").all_text_contents() == list(WRITTEN.values())


def test_shortfalls_widen_the_chart_and_the_table(view, demo):
    def band_height(page):
        """Of the first series at its first point, in units of its fall to the last point."""
        band, line = (
            np.array(re.split("[ ,]", shape.first.get_attribute("points")), float)[1::2]
            for shape in (page.locator("#chart polygon"), page.locator("#chart polyline"))
        )
        return np.array([line[0] - band[0], band[-1] - line[0]]) / (line[-1] - line[0])

    ds = demo.sel(lambda0=0.6, eta=0, alpha=0.01, delta="s0", s0=[36, 44]).copy(deep=True)
    ds.shortfall[:] = np.array([[0.5], [0.25], [0]])
    for name in ("price", "stderr", "shortfall", "batch_deviation"):
        ds[name][1, 1] = ds[name][0, 1]  # as if ls and ls_pdifmp were one computation here
    page = view(ds, 360)
    page.select_option("[name=Show]", label="price")
    ls = ds.isel(method=0)
    expected = (2 * float(ls.stderr[0]) + np.array([0.5, 0])) / float(ls.price[0] - ls.price[1])
    np.testing.assert_allclose(band_height(page), expected, rtol=1e-4)
    assert "exercise rules may lose" in page.inner_text("#caption")
    for quantity, allowances in {
        "price": [[0.5], [0.25], [], [0.5], [0.5], []],
        "early-exercise premium": [[0.5], [0.25], [], [0.5], [0.5], []],
        "price less ls": [[-0.5, 0.25], [-0.5], [], [-0.5]],
        "mean jumps": [[]] * 6,
    }.items():
        page.select_option("[name=Show]", label=quantity)
        texts = page.locator("#numbers td .after").all_text_contents()
        assert [list(map(float, re.findall(r"[-+][\d.]+", t))) for t in texts] == allowances

    page = view(ds.drop_vars("shortfall"))
    assert "(+" not in page.inner_text("#numbers")
    assert "exercise rules" not in page.inner_text("#caption")


def test_names_stay_text_and_flagged_cells_are_listed(view, run):
    attack = "</script><script>alert(1)</script><img src=x onerror=alert(2)>{{7*7}}"
    cases = [{"label": attack, "s0": 36}, {"label": "=1+1", "option": "call", "alpha": 0.2}]
    page = view(run(sweep(20_000, lambda0=[5, 6]) | {"name": attack, "cases": cases}), 360)
    assert page.inner_text("h1") == attack
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    page.select_option("[name=Against]", label="case")
    assert page.locator("#numbers th").all_inner_texts()[2:] == [attack, "=1+1"]
    assert "diverged" in page.inner_text("#numbers")
    assert "2 cells diverged" in page.inner_text("#failures")


def test_the_specs_warnings_come_before_the_findings(view, run):
    cases = [{"label": "<img src=x onerror=alert(1)>" + "x" * 25, "s0": 300, "strike": 300}]
    with pytest.warns(UserWarning, match="alpha is per unit of price") as caught:
        ds = run(sweep(method=["ls", "ls_pdifmp"]) | {"cases": cases})
    page = view(ds, 360)
    assert page.inner_text("#warnings span") == str(caught[0].message)
    assert (page.locator("#warnings details").count(), page.locator("img").count()) == (0, 0)

    many = json.dumps([str(caught[0].message), *(f"warning {n}" for n in range(29))])
    page = view(ds.assign_attrs(warnings=many))
    assert page.inner_text("#warnings summary") == "29 more warnings"
    assert bottom(page, "#warnings") < bottom(page, "#findings") < 800
    assert bottom(page, "#opening-chart") < 800


def test_the_error_of_a_difference_holds_what_the_batches_do_not_show(view, demo):
    ds = demo.sel(lambda0=0.6, eta=0, alpha=0.01, delta="s0")
    page = view(ds.assign(stderr=np.hypot(ds.stderr, 0.5)))
    choose(page, Show="price less ls")
    np.testing.assert_allclose(table(page)[:, 2], 0.5 * np.sqrt(2), atol=0.01)


def test_any_shape_of_store(view, run, demo, sample):
    assert len(view(run(sweep(), "one.zarr")).locator("#numbers td").all()) == 1
    sampled = sample.isel(method=0).copy(deep=True)
    sampled.price[:6] = np.nan
    assert "From only 70 of 80 cells" in view(sampled).inner_text("#sensitivity")
    for n in (1, 2, 10):
        run(sweep(s0=35 + n, lambda0=[1, 2], method=["ls", "pde"]), f"runs/{n}.zarr")
    joined = pdifmp.open("runs/*.zarr")
    page = view(joined)
    choose(page, Against="S0", λ0="2")
    expected = joined.price.sel(lambda0=2, pricer="pde").sortby("s0")
    np.testing.assert_allclose(table(page)[:, 4], expected, atol=1e-4)
    assert page.locator("#chart .name").all_text_contents() == ["1", "2", "10"]
    assert page.locator("[name=run] option").all_text_contents() == ["1", "2", "10"]

    for finished, words in ((300, "510 pending"), (0, "no price yet")):
        demo.status.values.ravel()[finished:] = 0
        for name in ("price", "stderr", "runtime_s"):
            demo[name].values.ravel()[finished:] = np.nan
        page = view(demo)
        assert words in page.inner_text("#findings")
        assert "pending" in page.inner_text("#numbers")
        assert "nan" not in page.inner_text("body").replace("Provenance", "").lower()


def test_100_000_cells_make_a_small_page(view, demo):
    large = demo.isel(s0=np.arange(625) // 125).assign_coords(s0=np.arange(625.0))
    page = view(large)
    assert large.price.size > 100_000
    assert Path("report.html").stat().st_size < 8e6
    assert page.evaluate("document.querySelectorAll('*').length") < 10_000
    page.select_option("[name=Against]", label="λ0")
    page.select_option("[name=Show]", label="price")
    page.fill("[name=S0]", "624")
    page.reload()
    assert page.input_value("[name=S0]") == "624"
    expected = demo.price.sel(s0=44, eta=0, alpha=0.01, delta="s0")
    np.testing.assert_allclose(table(page)[:, 1::2], expected.T, atol=1e-4)
    choose(page, Against="S0", Rows="501 to 625")
    assert table(page)[:, 0].tolist() == list(range(500, 625))
