import numpy as np

import wishjax as wj


def lines(fit):
    return [" ".join(line.split()) for line in str(fit).splitlines()]


def test_a_fit_of_one_process_leads_to_the_automatic_fit(fit, surface, restaged):
    assert "A closer fit auto=True (--auto)" in " ".join(lines(fit))
    chosen = lines(restaged(surface(), choice="Heston (d = 1), for 36 quotes"))
    assert "Automatic choice this model, for 36 quotes" in chosen
    assert "--auto" not in " ".join(chosen)


def test_part_clocks_are_suggested_where_dense_smiles_are_missed_smoothly(with_vix, restaged):
    k = np.linspace(-0.2, 0.2, 30)
    quotes = wj.Quotes(np.exp(k), [[0.25], [0.5], [1]], 0.2)
    smooth, noisy = np.tile(0.01 * k, 3), 0.001 * np.random.default_rng(0).normal(size=90)
    assert "--part-clocks" in str(restaged(quotes, smooth, model=with_vix.model))
    assert "--part-clocks" not in str(restaged(quotes, noisy, model=with_vix.model))


def test_the_vix_of_a_flat_surface_is_its_vol(restaged):
    quotes = wj.Quotes(np.linspace(0.9, 1.1, 9), [[0.05], [0.1]], 0.25)
    model = wj.WishartSV(wj.Wishart([[0.04]], [[-0.5]], [[0.2]], 1.0), [[0.0]])
    wanted = "VIX 20.00; the quotes' own log strip gives 25.00"
    assert wanted in lines(restaged(quotes, model=model))
    found = lines(restaged(quotes[:1], model=model))
    assert "VIX 20.00; no smiles round 30 days check it" in found
    assert found[0].endswith("fitted to 1 quote")


def test_the_vix_market_has_its_errors_and_futures(with_vix):
    found = lines(with_vix)
    for wanted in (
        "2 x Heston (d = 1), on a clock, fitted to 63 quotes on the index and 6 on its VIX",
        "Inside bid and ask 100% of the quotes",
        "VIX options RMSE 2 vol points on 6 quotes, 50% inside bid and ask",
        "VIX futures RMSE 0.354 index points on 2 quotes",
        "Limits that bind part0.std <= 0.4. bounds= (--bound) changes them",
        "0.2000 3 2.000 +2.000 21.00 20.60",
    ):
        assert wanted in found
    assert any(line.startswith("Part 1 Heston (d = 1): spot vol 14.1%") for line in found)
    assert max(map(len, str(with_vix).splitlines())) <= 100


def test_pairs_stand_side_by_side(triangle):
    found = lines(triangle)
    assert "Assets 0 is EUR, 1 is JPY, priced in USD" in found
    assert found[-3:] == ["years EURUSD USDJPY EURJPY", "0.5000 0.200", "1.0000 0.100 0.200 0.300"]


def test_given_terms_are_among_the_term_correlations(surface, restaged, two_assets):
    options = {"correlation": {0.25: 0.52}}
    found = lines(restaged([surface()] * 2, others=[[0.5]], options=options, model=two_assets))
    assert "Term correlations 0.50 over 0.25y; 0.50 over 1y; 0.50 over 2y" in found
    assert "Given correlations met to 0.020" in found


def test_many_expiries_are_grouped_and_no_quote_is_lost(surface, restaged):
    quotes = surface(np.geomspace(0.05, 5, 45))
    found = lines(restaged(quotes, np.where(quotes.maturity > 4.9, -0.03, 0.0)))
    rows = [line.split() for line in found[found.index("years quotes RMSE worst") + 1 :]]
    assert (len(rows), sum(int(row[3]) for row in rows)) == (9, len(quotes))
    assert rows[-1][2:] == ["5.0000", "45", f"{3 / 5**0.5:.3f}", "-3.000"]
