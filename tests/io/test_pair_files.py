import io

import pytest

import wishjax as wj
from wishjax._io.quotes.pair_files import read_pairs

SMILE = "maturity,K/F,implied_vol\n1,0.9,0.11\n1,1.1,0.09\n"
THREE = "pair,T,K/F,iv\nEUR/USD,1,1,0.08\nusdjpy,1,1,0.1\nAAA-BBB,1,1,0.12\nEURUSD,2,1,0.09\n"


def test_a_column_of_pairs(read):
    found = read_pairs(io.StringIO(THREE))
    vols = {name: quotes.implied_vol.tolist() for name, quotes in found.items()}
    assert vols == {"EURUSD": [0.08, 0.09], "USDJPY": [0.1], "AAABBB": [0.12]}
    assert len(read(THREE, underlying="eur/usd")) == 2
    with pytest.raises(ValueError, match=r"several underlyings.*--underlying"):
        read(THREE)


@pytest.mark.parametrize(
    ("title", "name", "pairs"),
    [
        ("GBP/JPY vols\n", "eurusd.csv", ["GBPJPY"]),
        ("", "vols_eur_usd_2024.csv", ["EURUSD"]),
        ("", "quotes.csv", []),
    ],
)
def test_one_pair_in_the_title_or_the_name(write, title, name, pairs):
    path = write(title + SMILE, name)
    assert list(read_pairs(path)) == pairs
    assert all(not wj.read_quotes(path, underlying=pair).warnings for pair in pairs)
