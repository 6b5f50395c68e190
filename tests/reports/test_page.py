import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import wishjax as wj
from wishjax._calibration.diagnostics.arbitrage import Arbitrage
from wishjax._calibration.diagnostics.findings import Findings, Outlier
from wishjax._market.quotes import Dropped
from wishjax._reports.data import beaten

ODD = '</title><script>alert(1)</script>"$\\bad{$ {{ 1 + 1 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_shows_the_users_text_as_text(tmp_path, surface, restaged):
    dropped = Dropped([(7, "zero bid", f"option {ODD}")])
    quotes = surface(name=ODD, notes=[f"note {ODD}"], warnings=[f"doubt {ODD}"], dropped=dropped)
    errors = np.where(quotes.maturity == 2, 0.005, 0.001)
    fit = restaged(quotes, errors, converged=False, arbitrage=Arbitrage(0.01, 0.0))
    wj.report(fit, tmp_path / "fit.html", baseline=restaged(quotes, 0.0123))
    page = Page(tmp_path / "fit.html")

    assert not page.tags & {"script", "link", "iframe"}
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 4
    for image in images:
        svg = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
    for start in ("fitted to", "note", "doubt", "option"):
        assert f"{start} {ODD}" in page.text
    for text in ("0.265RMSE", "1.23for Heston", "75%between", "Spot vol", "Standard error"):
        assert text in page.text
    for text in ("zero bid", "before it had converged", "ARBITRAGE FOUND"):
        assert text in page.text


def test_a_baseline_that_wins_is_explained(surface, restaged):
    def model(d, alpha):
        return wj.WishartSV(wj.Wishart(*[np.eye(d)] * 3, alpha), np.zeros((d, d)))

    heston = restaged(surface(), 0.004, model=model(1, 0.3))
    bound = restaged(surface(), 0.01, model=model(2, 1.0), gindikin_binds=True)
    assert "alpha of 0.3 is below" in beaten(bound, heston)[0]
    assert "--starts" in beaten(restaged(surface(), 0.01), heston)[0]
    assert not beaten(heston, bound)


@pytest.fixture
def page_of(tmp_path, fit, monkeypatch):
    uncertainty = fit.uncertainty()
    monkeypatch.setattr(wj.Fit, "uncertainty", lambda _: uncertainty)  # It would compile anew.

    def write(fit, **options):
        wj.report(fit, tmp_path / "fit.html", **options)
        return Page(tmp_path / "fit.html")

    return write


def test_the_vix_and_the_clock_have_their_sections(page_of, with_vix, restaged):
    page = page_of(with_vix, baseline=restaged(with_vix.quotes, 0.01))
    assert {"#clock", "#futures"} <= set(page.links)
    assert sum(link.startswith("data:") for link in page.links) == 7
    for text in ("index, vix on 2024-03-13", "2RMSE in vol points, VIX", "Tue 2024-03-191.03.00"):
        assert text in page.text
    assert "VIX options, 73 days32.000+2.000\n" in page.text  # The baseline has no VIX.


def test_smiles_come_first_then_outliers_and_each_parts_clock(page_of, surface, restaged, fit):
    parts = (wj.Clocked(fit.model, [0.5, 1], readings) for readings in ([0.25, 1], [1, 1.5]))
    findings = Findings((Outlier("options", 10, 12, 85.0, 0.5, 2.1, 0.21),))
    staged = restaged(surface(), model=wj.Sum(*parts), findings=findings)
    text = page_of(staged).text.partition("RMSE in vol points")[2]
    headings = "Smiles\n", "Errors\n", "line 12182 days", "Clocks\n", "Parameters\n"
    assert [text.index(x) for x in headings] == sorted(map(text.index, headings))
    assert "182 days182.50.502.00" in text
    rates = [[1 + bar.get_height() for bar in x.containers[0]] for x in wj.plots.clock(staged).axes]
    np.testing.assert_allclose(rates, [[0.5, 1.5], [2, 1]])


def test_currency_pairs_go_by_name(page_of, triangle):
    text = page_of(triangle).text
    assert "2 x Wishart correlation (d = 2) fitted to EURUSD, USDJPY, EURJPY" in text
    assert "USDJPY, 182 days90.200" in text
    assert "Asset 0" not in text


def test_several_assets(page_of, surface, restaged, two_assets):
    assets = [surface([1.0], name="one"), surface([0.5, 2.0], name="two")]
    both = restaged(assets, model=two_assets)
    text = page_of(both).text
    assert "Wishart correlation (d = 2) fitted to one, two" in text
    assert "Asset 1, 2 years" in text
    model = wj.plots.smiles(both).axes[2].lines[1].get_ydata()
    np.testing.assert_allclose(model, 100 * assets[1].implied_vol[9:] + 0.1)


def test_bad_arguments(tmp_path, surface, restaged, fit):
    with pytest.raises(ValueError, match="same quotes"):
        wj.report(fit, tmp_path / "fit.html", baseline=restaged(surface([1, 2, 3, 4])))
    with pytest.raises(ValueError, match="fit must be a Fit"):
        wj.report(fit.model, tmp_path / "fit.html")
    with pytest.raises(ValueError, match="cannot write"):
        wj.report(fit, tmp_path / "none" / "fit.html")
