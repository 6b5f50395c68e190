import json
import os
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import wishjax as wj
from wishjax._calibration import driver
from wishjax._calibration.choices import Choices
from wishjax._calibration.diagnostics import baseline

HESTON = "calibrate --d 1 --starts 2"
CURVE = "Date,6 Mo,1 Yr,2 Yr,5 Yr,10 Yr,30 Yr\n2024-03-14,3.0,3.2,3.5,3.9,4.2,4.4\n"


def test_the_demo_recovers_its_model_and_beats_heston(wishjax):
    result = wishjax("demo --json --out demo.json")
    found = json.loads(result.stdout)
    assert found["synthetic"]
    assert "synthetic surface" in result.stderr
    assert "Baseline, Heston" in result.stderr
    assert "--auto" in result.stderr.splitlines()[-1]
    assert 0.0007 < found["rmse"] < 0.0011 < 0.002 < found["baseline"]["rmse"]
    assert (found["quotes"], found["converged"], found["warnings"]) == (150, True, [])
    variance = np.trace(found["true_model"]["process"]["S0"])
    assert np.trace(wj.load("demo.json").process.S0) == pytest.approx(variance, rel=0.03)


def test_a_fit_is_the_librarys_and_its_saved_model_gives_its_error(wishjax, smile):
    found = wishjax.json(f"{HESTON} quotes.csv --out model.json")
    assert found["rmse"] == wj.calibrate(wj.read_quotes("quotes.csv"), d=1, starts=2).rmse
    assert (found["quotes"], found["baseline"]) == (len(smile), None)
    vols = [row["implied_vol"] for row in wishjax.json("price model.json quotes.csv")["prices"]]
    assert np.sqrt(np.mean((vols - smile.iv) ** 2)) == pytest.approx(found["rmse"], rel=1e-6)

    again = wishjax.json("calibrate quotes.csv --start model.json --out model.json")
    assert again["rmse"] == pytest.approx(found["rmse"], rel=1e-3)
    assert again["steps"] < found["steps"] / 2


def test_notes_drops_and_doubts_are_printed_as_they_are(wishjax, smile):
    smile.loc[3, "iv"] = np.nan
    smile.rename(columns={"strike": "[/b]K"}).to_csv("[red]q.csv", index=False)
    result = wishjax(f"{HESTON} [red]q.csv --columns [/b]K=strike --list-dropped --max-steps 1")
    assert "[red]q.csv" in result.stdout
    assert "[/b]K as strike" in result.stdout
    assert "Dropped: 1 no quote" in result.stdout
    assert "\n5     no quote" in result.stdout
    assert "Warning: the fit has not converged" in result.stderr


def test_a_curve_is_recognised_fitted_and_reported(wishjax):
    Path("par.csv").write_text(CURVE)
    result = wishjax(f"{HESTON} par.csv --out m.json --report fit.html --json --uncertainty")
    found = json.loads(result.stdout)
    assert f"{1e4 * found['rmse']:.4g} bp" in result.stderr
    assert found["rmse"] < 5e-4
    assert "alpha" in found["uncertainty"]["standard_errors"]
    assert isinstance(wj.load("m.json"), wj.WishartShortRate)
    assert "RMSE in bp" in Path("fit.html").read_text(encoding="utf-8")


def test_flags_reach_the_library(wishjax, smile, asked):
    line = "calibrate quotes.csv --no-baseline --no-gindikin --state-jumps -d 3 --starts 5 --seed 7"
    more = "--max-steps 9 --error price --freeze alpha=.5,std=0.1 --freeze Q=[[1,0],[0,1]]"
    wishjax(f"{line} {more} --min-maturity 1", status=1)
    options = asked.pop()
    assert options["data"].maturity.min() == 1
    assert options["frozen"] == {"alpha": 0.5, "std": 0.1, "Q": [[1, 0], [0, 1]]}
    wanted = {"gindikin": False, "jumps": "state", "d": 3, "starts": 5, "seed": 7, "max_steps": 9}
    assert options.items() >= (wanted | {"error": "price", "optimizer": None}).items()

    wishjax("calibrate quotes.csv quotes.csv --assets --correlation 0.6 --optimizer adam", status=1)
    (options,) = asked
    assert (len(options["data"]), options["correlation"]) == (2, 0.6)
    assert callable(options["optimizer"].update)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (CURVE, ""),
        ("days,rate\n30,0.03\n365,0.04\n", ""),
        ("Date,1,2,5\n2024-03-14,3,4,5", "--curve"),
    ],
)
def test_curves_are_told_from_quotes(wishjax, asked, text, flags):
    Path("file.csv").write_text(text)
    wishjax(f"calibrate file.csv --no-baseline {flags}", status=1)
    assert isinstance(asked[0]["data"], wj.YieldCurve)


def test_unreadable_quotes_with_rates_do_not_pass_for_a_curve(wishjax, smile):
    smile.assign(iv=3.0).to_csv("unit.csv", index=False)
    assert "--vol-unit" in wishjax.error("calibrate unit.csv")
    smile.set_axis(["maturity", "x", "y", "z", "rate"], axis=1).to_csv("odd.csv", index=False)
    assert "no column of strikes" in wishjax.error("calibrate odd.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.csv", "none.csv: no such file"),
        ("empty.csv", "it is empty"),
        (".", "cannot be read"),
        ("none.csv --out none/model.json", "cannot write none/model.json"),
        ("quotes.csv --report .", "names a folder"),
        ("quotes.csv --out ./quotes.csv", "would overwrite the input"),
        ("quotes.csv --rate par.csv --report par.csv", "would overwrite the input"),
        ("quotes.csv quotes.csv --out quotes.csv", "would overwrite the input"),
        ("quotes.csv --out par.csv", "writes a model as JSON"),
        ("quotes.csv --out a --report a", "must differ"),
        ("quotes.csv --start quotes.csv", "not a model file"),
        ("quotes.csv --freeze alpha", "needs a value"),
        ("quotes.csv --freeze alpha=x", "needs a number"),
        ("quotes.csv --freeze beta=1", "must name some of"),
        ("quotes.csv --d 0", "from 1 to 10"),
        ("quotes.csv --columns strike", "HEADER=ROLE"),
        ("quotes.csv --spot -1", "--spot"),
        ("quotes.csv --correlation 0.5", "needs --assets"),
        ("quotes.csv --follow", "needs several files"),
        ("quotes.csv --pull 0.1", "needs a start"),
        ("quotes.csv --weights spread", "needs quotes with bids and asks"),
        ("quotes.csv --bound alpha=1", "NAME=LOW:HIGH"),
        ("quotes.csv --bound alpha=3:1", "low <= high"),
        ("quotes.csv --bound alpha=1: --bound alpha=:3", "gives alpha twice"),
        ("quotes.csv --auto --no-gindikin", "cannot go with"),
        ("quotes.csv --processes 2", "needs several files"),
        ("quotes.csv quotes.csv --report a.html", "applies to one fit"),
        ("quotes.csv --all-dates --processes 2", "must be given together"),
        ("quotes.csv --all-dates --processes 2 --process-id 0 --coordinator x", "HOST:PORT"),
        ("par.csv --spot 100", "read as a yield curve"),
        ("par.csv --date 2020-01-01", "no curve on 2020-01-01"),
        ("par.csv --no-curve", "no strikes"),
    ],
)
def test_bad_input_gets_one_message(wishjax, smile, line, message):
    Path("empty.csv").touch()
    Path("par.csv").write_text(CURVE)
    assert message in wishjax.error(f"calibrate {line}")
    assert sorted(os.listdir()) == ["empty.csv", "par.csv", "quotes.csv"]


def test_many_dates_give_a_table_that_a_second_run_keeps(wishjax, smile):
    days = [smile.assign(date="2024-03-14"), smile.assign(date="2024-03-15", iv=smile.iv + 0.01)]
    pd.concat(days).to_csv("days.csv", index=False)
    assert "--all-dates" in wishjax.error("calibrate days.csv")
    found = wishjax.json(f"{HESTON} days.csv --all-dates --out table.csv")
    assert [row["date"] for row in found["surfaces"]] == ["2024-03-14", "2024-03-15"]
    assert (found["quotes"], found["failed"]) == (2 * len(smile), 0)
    alone = wishjax.json(f"{HESTON} days.csv --quote-date 2024-03-15")
    assert found["surfaces"][1]["rmse"] == pytest.approx(alone["rmse"], rel=1e-6)

    result = wishjax(f"{HESTON} days.csv none.csv --out table.csv")
    assert "Fitted 2 of 3 surfaces" in result.stdout
    assert "no such file" in result.stderr
    assert sorted(pd.read_csv("table.csv").status) == ["failed", "ok", "ok"]
    assert "no surface could be fitted" in wishjax("calibrate a.csv b.csv", status=1).stderr


def test_the_baseline_of_an_automatic_fit_needs_no_optimiser_of_its_own(smile, monkeypatch):
    quotes, programs = wj.read_quotes("quotes.csv"), []

    def record(problems, **_):
        """Notes what decides whether `jit` compiles again, and finds no fit."""
        leaves, tree = jax.tree.flatten((problems[0].solver, problems[0].loss))
        programs.append((tree, list(map(jax.typeof, leaves))))
        return [driver.Trial(problems[0], SimpleNamespace(loss=np.inf), 0)]

    monkeypatch.setattr(driver, "race", record)
    for options in (baseline.options(quotes, Choices(auto=True)), {"auto": True}):
        with pytest.raises(ValueError, match="no start gave finite prices"):
            wj.calibrate(quotes, **options)
    assert programs[0] in programs[1:]


def test_the_flags_of_sums_clocks_and_limits_reach_the_library(wishjax, smile, asked):
    wishjax("calibrate quotes.csv --no-baseline", status=1)
    assert not asked.pop().keys() & {"auto", "clock", "d", "bounds", "pull", "weights"}
    line = "calibrate quotes.csv --no-baseline --auto --d 2+1 --clock --pull 0.1 --weights spread"
    wishjax(f"{line} --bound alpha=1:3,mean=-0.2: --bound part0.Q=:[[1,0],[0,1]]", status=1)
    bounds = {"alpha": (1, 3), "mean": (-0.2, None), "part0.Q": (None, [[1, 0], [0, 1]])}
    wanted = {"auto": True, "d": (2, 1), "clock": True, "pull": 0.1, "weights": "spread"}
    assert asked.pop().items() >= (wanted | {"bounds": bounds}).items()
    wishjax("calibrate quotes.csv --no-baseline --part-clocks --no-robust --whole-chain", status=1)
    assert asked.pop().items() >= {"clock": "parts", "robust": False, "whole_chain": True}.items()
    assert "2+1" in wishjax("calibrate quotes.csv --d two", status=2).stderr
