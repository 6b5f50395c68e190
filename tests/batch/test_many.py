"""`calibrate_many` in one process."""

import dataclasses

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from many_days import OPTIONS, day, write_days

import wishjax as wj
from wishjax._batch import jobs, many, processes
from wishjax._batch.fit_csv import read_fits
from wishjax._batch.sources import LocalSurfaces
from wishjax._calibration.optimisers import batches

HESTON = {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.5, "rho": -0.5}


@pytest.fixture
def fitted(monkeypatch):
    """The names of the surfaces that have really been fitted."""
    names, conclude = [], jobs.driver.conclude
    monkeypatch.setattr(
        jobs.driver,
        "conclude",
        lambda *a: names.append(a[0].problem.targets.main.data.name) or conclude(*a),
    )
    return names


def test_each_row_is_the_fit_of_its_surface_alone():
    days, calls = [day(3), day(0, expiries=13), day(1)], []
    weights = lambda quotes: quotes.maturity  # noqa: E731
    options = OPTIONS | {"gindikin": False}
    table = wj.calibrate_many(days, weights=weights, progress=lambda *a: calls.append(a), **options)
    assert calls == [(1, 3), (2, 3), (3, 3)]
    for quotes, row in zip(days, table.itertuples(), strict=True):
        fit = wj.calibrate(quotes, weights=weights(quotes), **options)
        assert (row.name, row.date.date(), row.quotes) == (quotes.name, quotes.date, len(quotes))
        assert (row.rmse, row.steps, row.converged) == (fit.rmse, fit.steps, fit.converged)
        assert (row.status, row.arbitrage_free) == ("ok", fit.arbitrage.free)
        assert (row.alpha, row.R_1_1) == (fit.model.process.alpha, fit.model.R[0, 0])
        assert jax.tree.all(jax.tree.map(np.array_equal, row.model, fit.model))


def test_bad_files_days_and_fits_get_rows_and_the_rest_go_on(tmp_path, monkeypatch):
    days = write_days(tmp_path / "days.csv", [day(0), day(1), day(2)])
    frame = pd.read_csv(days)
    frame.loc[frame.date == "2024-01-02", "implied_vol"] = np.nan
    frame.to_csv(days, index=False)
    (tmp_path / "junk.csv").write_bytes(b"\0\1\2")
    conclude = jobs.driver.conclude
    monkeypatch.setattr(
        jobs.driver,
        "conclude",
        lambda *a: conclude(*a) if a[0].problem.targets.main.data.name else 1 / 0,
    )
    doubted = dataclasses.replace(day(4), warnings=["Stale."])
    sources = [tmp_path / "absent.csv", days, tmp_path / "junk.csv", 7, doubted]
    sources.append(dataclasses.replace(day(5), name=""))
    with pytest.warns(UserWarning, match="Of 8 surfaces, 5 failed and 1 are doubtful"):
        table = wj.calibrate_many(sources, reader={"max_maturity": 1.5}, **OPTIONS)
    assert table.status.tolist() == [
        "failed",
        "ok",
        "failed",
        "ok",
        "failed",
        "failed",
        "doubtful",
        "failed",
    ]
    assert table.date[1:4].dt.day.tolist() == [1, 2, 3]
    assert table.quotes[1] == 15
    for i, words in {0: "no such file", 4: "neither text", 5: "got int", 6: "Stale"}.items():
        assert words in table.message[i]
    assert "ZeroDivisionError" in table.message[7]
    assert table.model.isna().tolist() == (table.status == "failed").tolist()


def test_only_what_changed_is_fitted_again_and_no_fit_is_lost(tmp_path, fitted):
    out = tmp_path / "fits.csv"
    wj.calibrate_many([day(1), day(0)], out=out, **OPTIONS)
    before = out.read_bytes()
    wj.calibrate_many([day(0), day(1)], out=out, **OPTIONS)
    assert (fitted, out.read_bytes()) == (["day 1", "day 0"], before)

    fitted.clear()
    moved = dataclasses.replace(day(1), implied_vol=day(1).implied_vol + 1e-9)
    assert len(wj.calibrate_many([day(0), moved], out=out, **OPTIONS)) == 2
    wj.calibrate_many(day(0), out=out, seed=1, **OPTIONS)
    wj.calibrate_many(day(0), out=out, weights=lambda quotes: quotes.strike, **OPTIONS)
    assert fitted == ["day 1", "day 0", "day 0"]
    assert read_fits(out).name.tolist() == ["day 0"] * 3 + ["day 1"] * 2


def test_every_option_changes_the_key():
    def key(**choices):
        recipe = jobs.Recipe(jobs.Choices(**{"d": 1} | choices))
        return recipe.target(day(0))[1]

    def changes():
        for name, values in {
            "d": [1, 2],
            "gindikin": [False],
            "jumps": [True, "state"],
            "start": [wj.WishartSV.from_heston(**HESTON | {"v0": v}) for v in (0.04, 0.0400001)],
            "frozen": [{"alpha": 1.0}, {"alpha": 1.0000001}],
            "starts": [5],
            "seed": [1],
            "max_steps": [10],
            "error": ["price"],
            "method": [wj.Linearization(), wj.RungeKutta()],
            "optimizer": [optax.adam(0.01), optax.adam(0.0100001), optax.lbfgs()],
        }.items():
            yield from (key(**{name: value}) for value in values)

    keys = list(changes())
    assert len(set(keys)) == len(keys)
    assert list(changes()) == keys


@pytest.mark.parametrize("cut", [3, 40, 200, -3])
def test_a_torn_last_line_costs_that_row_alone(tmp_path, fitted, cut):
    out, days = tmp_path / "fits.csv", [day(0), dataclasses.replace(day(1), name="日経")]
    wj.calibrate_many(days, out=out, **OPTIONS)
    whole = out.read_bytes()
    *head, last = whole.splitlines(keepends=True)
    out.write_bytes(b"".join(head) + last[: cut + 1])
    assert read_fits(out).name.tolist() == ["day 0"]
    wj.calibrate_many(days, out=out, **OPTIONS)
    assert (fitted[2:], out.read_bytes()) == (["日経"], whole)


def test_a_mended_file_replaces_its_failure(tmp_path):
    out, path = tmp_path / "fits.csv", tmp_path / "days.csv"
    with pytest.warns(UserWarning, match="2 failed"):
        wj.calibrate_many([path, tmp_path / "other.csv"], out=out, **OPTIONS)
    wj.calibrate_many(write_days(path, [day(0)]), out=out, **OPTIONS)
    assert read_fits(out)[["name", "status"]].values.tolist() == [
        ["days.csv", "ok"],
        ["other.csv", "failed"],
    ]


def test_rounded_rows_are_fitted_again_and_the_users_notes_stay(tmp_path, fitted):
    out = tmp_path / "fits.csv"
    expected = wj.calibrate_many([day(0), day(1)], out=out, **OPTIONS)
    frame = pd.read_csv(out).assign(remark=["FOMC", "quiet; dull"])
    frame.loc[0, "alpha"] = round(frame.alpha[0], 6)
    out.write_text("My fits\n" + frame.to_csv(index=False, sep=";", decimal=","))
    with pytest.warns(wj.AccuracyWarning, match="1 rows were rounded"):
        read_fits(out)
    wj.calibrate_many([day(0), day(1)], out=out, **OPTIONS)
    assert fitted[2:] == ["day 0"]
    assert read_fits(out).alpha[0] == expected.alpha[0]
    assert pd.read_csv(out, skiprows=1).remark.tolist() == ["FOMC", "quiet; dull"]
    assert out.read_text("utf-8-sig").startswith("My fits\n")


@pytest.mark.parametrize(
    "data", [b"strike,vol\n1,2\n", b"key,format\na,b\n", b"{}", b"\0\1", b"PK\3\4", b"one line"]
)
def test_another_file_is_never_overwritten(tmp_path, fitted, data):
    out = tmp_path / "precious.csv"
    out.write_bytes(data)
    with pytest.raises(ValueError, match=r"precious.csv: .* left as it is"):
        wj.calibrate_many(day(0), out=out, **OPTIONS)
    assert (out.read_bytes(), fitted) == (data, [])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"d": 0}, "d must be"),
        ({"frozen": ["beta"]}, "frozen must name"),
        ({"weights": [1, 2]}, "weights must be a function"),
        ({"weights": "vega"}, "or 'spread'"),
        ({"follow": "yes"}, "follow must be"),
        ({"pull": 0.1}, "needs a start"),
        ({"follow": True, "pull": -1}, "pull must be"),
        ({"auto": True, "bounds": {"part2.alpha": (0, 1)}}, "bounds must name .*part1.alpha"),
        ({"reader": {"rte": 0.1}}, "reader must map"),
        ({"reader": {"spot": -1}}, "positive number"),
        ({"progress": True}, "progress must be"),
        ({"surfaces": 3}, "surfaces must be"),
        ({"out": "absent/fits.csv"}, "no folder"),
        ({"out": "fits.xlsx"}, "ordinary CSV"),
    ],
)
def test_bad_options_raise_before_anything_is_written(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=words):
        wj.calibrate_many(**{"surfaces": day(0), "out": "fits.csv"} | options)
    assert not list(tmp_path.iterdir())


def test_no_surfaces_give_an_empty_table():
    table = wj.calibrate_many([], jumps=True)
    assert table.empty
    assert {"S0_2_2", "intensity", "model"} <= set(table)


def test_batches_hold_one_shape_and_a_generator_is_not_read_ahead(monkeypatch):
    seen, drawn = [], []

    def days():
        for number in range(5):
            drawn.append(number)
            yield day(number, expiries=13 if number == 1 else 4)

    def record(batch, recipe):
        seen.append(([number for number, _ in batch], len(drawn)))
        return []

    monkeypatch.setattr(batches, "batch_size", lambda: 2)
    monkeypatch.setattr(many, "_fit", record)
    wj.calibrate_many(days(), **OPTIONS)
    assert seen == [([0, 2], 3), ([3, 4], 5), ([1], 5)]


def test_a_batch_that_exhausts_memory_is_fitted_one_by_one(monkeypatch):
    def exhausted(*arguments):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")

    expected = wj.calibrate_many([day(0), day(1)], **OPTIONS)
    monkeypatch.setattr(batches, "batch_size", lambda: 2)
    monkeypatch.setattr(batches, "together", exhausted)
    with pytest.warns(UserWarning, match="one by one"):
        assert wj.calibrate_many([day(0), day(1)], **OPTIONS).rmse.equals(expected.rmse)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("kind", [list, iter])
def test_the_processes_parts_cover_every_day_once(tmp_path, size, kind):
    days = write_days(tmp_path / "days.csv", [day(0), day(1), day(2)])
    parts = [LocalSurfaces(kind([days, day(0), day(1), days]), None, i, size) for i in range(size)]
    places = sorted(place for part in parts for place, _ in part)
    assert places == [(0, 0), (0, 1), (0, 2), (1, 0), (2, 0), (3, 0), (3, 1), (3, 2)]
    assert sum(part.total for part in parts) == 8


def test_a_lost_process_gets_a_message_and_hides_no_earlier_error(monkeypatch):
    def lost(_):
        raise jax.errors.JaxRuntimeError("DEADLINE_EXCEEDED")

    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(processes.ProcessGroup, "_wait_for_all", lost)
    with pytest.raises(ValueError, match=r"lost touch .* the same call resumes"):
        wj.calibrate_many([], **OPTIONS)
    with pytest.raises(ValueError, match="d must be"):
        wj.calibrate_many([], d=0)
