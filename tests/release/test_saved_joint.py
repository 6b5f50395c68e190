"""What release 8855a28 saved still opens. If a test here fails, mend the code and not the file."""

import json
import pickle
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from release import record, record_joint

import wishjax as wj
from wishjax._calibration.diagnostics import summary, uncertainty

SAVED = Path(__file__).with_name("8855a28")
FACTS = json.loads((SAVED / "facts.json").read_text())
FITS = [name for name in FACTS if name.endswith("_fit")]


def unpickled(name):
    return pickle.loads((SAVED / f"{name}.pickle").read_bytes())


def assert_same(*models):
    assert eqx.tree_equal(*jax.device_get(models), typematch=True)


@pytest.mark.parametrize("name", [path.stem for path in sorted(SAVED.glob("*.eqx"))])
def test_a_model_opens_from_its_file_its_pickle_and_its_leaves(tmp_path, name):
    model, like = record_joint.models()[name], record_joint.models(0.5)[name]
    leaves = eqx.tree_deserialise_leaves(SAVED / f"{name}.eqx", like)
    assert_same(model, wj.load(SAVED / f"{name}.json"), unpickled(name), leaves)
    wj.save(model, tmp_path / "model.json")
    assert (tmp_path / "model.json").read_bytes() == (SAVED / f"{name}.json").read_bytes()


def test_a_currency_pair_opens_and_comes_from_its_pickled_fit():
    pair = unpickled("pairs_fit").pair("JPYEUR")
    assert_same(pair, wj.load(SAVED / "pair.json"), unpickled("pair"))


def test_pickled_quotes_open():
    quotes, saved = unpickled("quotes"), FACTS["quotes"]["attributes"]
    assert record.attributes(quotes, saved) == saved
    assert all(hasattr(quotes, name) for name in record.members(wj.Quotes))


@pytest.mark.parametrize("name", FITS)
def test_a_pickled_fit_opens(name):
    fit, facts = unpickled(name), FACTS[name]
    assert isinstance(fit, wj.Fit)
    assert record.attributes(fit, facts["attributes"]) == facts["attributes"]
    assert [leaf.tolist() for leaf in jax.tree.leaves(fit.model)] == facts["leaves"]
    assert record_joint.market_facts(fit) == facts["markets"]
    np.testing.assert_equal(fit.to_frame()[list(facts["frame"])].to_dict("list"), facts["frame"])
    assert set(facts["text"].splitlines()[0].split()) <= set(str(fit).split())


@pytest.mark.parametrize("name", FACTS["standard_errors"])
def test_a_pickled_fit_keeps_its_uncertainty(name):
    """The release took errors that run alike along a smile for independent ones."""
    fit = unpickled(f"{name}_fit")
    factor = uncertainty.inflation(summary.main_markets(fit), fit._target.weight)
    found = fit.uncertainty().standard_errors / factor
    np.testing.assert_allclose(found, FACTS["standard_errors"][name], rtol=1e-3, atol=1e-9)


def test_a_pickled_joint_fit_gives_a_report(tmp_path):
    wj.report(unpickled("vix_fit"), tmp_path / "fit.html")
    assert "VIX futures" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_a_table_of_fits_opens():
    table = wj.read_fits(SAVED / "fits.csv")
    assert [column for column in table if column in FACTS["columns"]] == FACTS["columns"]
    assert_same(table.model[0], unpickled("auto_fit").model)
    assert_same(table.model[1], unpickled("clocked_fit").model)


@pytest.mark.parametrize(("row", "name"), list(enumerate(record_joint.fitted_options())))
def test_a_run_resumes_from_a_table_and_fits_nothing(tmp_path, row, name):
    if name == "adam" and record.libraries() != FACTS["libraries"]:
        pytest.skip("the release labelled an optimiser by its code, which changes with JAX")
    out = Path(shutil.copy(SAVED / "fits.csv", tmp_path))
    table = wj.calibrate_many(unpickled("quotes"), out=out, **record_joint.fitted_options()[name])
    assert table.key.tolist() == [wj.read_fits(SAVED / "fits.csv").key[row]]
    assert out.read_bytes() == (SAVED / "fits.csv").read_bytes()


@pytest.mark.parametrize("name", FACTS["labels"])
def test_released_options_keep_their_label(name):
    assert record.label(record_joint.labelled_options()[name]) == FACTS["labels"][name]
