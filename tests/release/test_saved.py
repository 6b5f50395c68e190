"""What release 0.1.0 saved still opens. If a test here fails, mend the code and not the file."""

import json
import pickle
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from release import record

import wishjax as wj
from wishjax._batch import labels

SAVED = Path(__file__).with_name("0.1.0")
FACTS = json.loads((SAVED / "facts.json").read_text())
MODELS = [path.stem for path in sorted(SAVED.glob("*.eqx"))]


def unpickled(name):
    return pickle.loads((SAVED / f"{name}.pickle").read_bytes())


def assert_attributes(value, facts):
    assert record.attributes(value, facts["attributes"]) == facts["attributes"]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_opens_from_its_file_its_pickle_and_its_leaves(name):
    opened = (
        wj.load(SAVED / f"{name}.json"),
        unpickled(name),
        eqx.tree_deserialise_leaves(SAVED / f"{name}.eqx", record.models(0.5)[name]),
    )
    for model in opened:
        assert eqx.tree_equal(*jax.device_get((model, record.models()[name])), typematch=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_is_still_written_for_that_release(tmp_path, name):
    wj.save(unpickled(name), tmp_path / "model.json")
    assert (tmp_path / "model.json").read_bytes() == (SAVED / f"{name}.json").read_bytes()


def test_pickled_quotes_open():
    quotes = unpickled("quotes")
    assert_attributes(quotes, FACTS["quotes"])
    assert quotes.dropped.to_frame().to_dict("list") == FACTS["dropped"]
    assert str(quotes.dropped) in str(quotes)
    assert quotes[quotes.maturity == 1].to_frame().strike.tolist() == list(range(80, 121, 5))
    # Fields that were added since must have defaults.
    assert all(hasattr(quotes, name) for name in record.members(wj.Quotes))


def test_a_pickled_curve_opens():
    curve = unpickled("curve")
    assert_attributes(curve, FACTS["curve"])
    assert "6 par yields" in str(curve)
    assert all(hasattr(curve, name) for name in record.members(wj.YieldCurve))


@pytest.mark.parametrize(("name", "data"), [("surface_fit", "quotes"), ("curve_fit", "curve")])
def test_a_pickled_fit_opens(name, data):
    fit, facts = unpickled(name), FACTS[name]
    assert isinstance(fit, wj.Fit)
    assert_attributes(fit, facts)
    assert_attributes(fit.quotes, FACTS[data])
    assert [leaf.tolist() for leaf in jax.tree.leaves(fit.model)] == facts["leaves"]
    assert fit.to_frame()[list(facts["frame"])].to_dict("list") == facts["frame"]
    (rmse,) = (line for line in facts["text"].splitlines() if line.startswith("RMSE"))
    assert " ".join(rmse.split()[1:3]) in str(fit)


def test_a_table_of_fits_opens():
    table, cells = wj.read_fits(SAVED / "fits.csv"), pd.read_csv(SAVED / "fits.csv", dtype=str)
    assert [column for column in table if column in FACTS["columns"]] == FACTS["columns"]
    assert table.key.tolist() == cells.key.tolist()
    for model, row in zip(table.model, cells.itertuples(), strict=True):
        assert isinstance(model, wj.WishartSV)
        assert model.process.gindikin == (row.gindikin == "True")
        saved = [float(x) for x in (row.S0_1_1, row.M_1_1, row.Q_1_1, row.alpha, row.R_1_1)]
        assert [np.asarray(leaf).item() for leaf in jax.tree.leaves(model)] == saved


@pytest.mark.parametrize(("row", "name"), list(enumerate(record.fitted_options())))
def test_a_run_resumes_from_a_table_and_fits_nothing(tmp_path, row, name):
    out = Path(shutil.copy(SAVED / "fits.csv", tmp_path))
    table = wj.calibrate_many(unpickled("quotes"), out=out, **record.fitted_options()[name])
    assert table.key.tolist() == [wj.read_fits(SAVED / "fits.csv").key[row]]
    assert out.read_bytes() == (SAVED / "fits.csv").read_bytes()


@pytest.mark.parametrize("name", FACTS["labels"])
def test_released_options_keep_their_label(name):
    """Row keys are made from it, so with another label every saved row would be fitted again."""
    options = record.labelled_options()[name]
    label = record.label(options)
    if "optimizer" in options:  # A table that has the old label is continued under it.
        if record.libraries() != FACTS["libraries"]:
            pytest.skip("the release labelled an optimiser by its code, which changes with JAX")
        label = labels.as_released(label, options["optimizer"], np.dtype(float))
    assert label == FACTS["labels"][name]
