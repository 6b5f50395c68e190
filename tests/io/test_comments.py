import pytest

import wishjax as wj


@pytest.mark.parametrize(("cell", "dropped"), [("#DIV/0!", 1), ("#VALUE!", 1), ("# a note", 0)])
def test_a_spreadsheet_error_does_not_start_a_comment(tmp_path, cell, dropped):
    path = tmp_path / "quotes.csv"
    rows = ["implied_vol,strike,maturity,forward", "0.2,90,1,100", f"{cell},100,1,100"]
    path.write_text("\n".join([*rows, "0.19,110,1,100"]))
    quotes = wj.read_quotes(path)
    assert len(quotes) == 2
    assert sum(quotes.dropped.values()) == dropped


def test_a_comment_that_may_be_a_quote_is_a_warning(read):
    text = "name,iv,strike,maturity,forward\nA,0.2,90,1,100\n{},0.2,100,1,100\n"
    assert "line 3" in read(text.format("#B")).warnings[0]
    assert not read(text.format("# B")).warnings
