import functools
import json
import operator
import os
import pickle
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import wishjax as wj
from wishjax._io.writing import check_writable, write_atomically
from wishjax._models.exchange_rate import ExchangeRate

# Each was written when its version was new. They must never be edited.
FILES = Path(__file__).parent / "model_files"
S0, M, Q = [[0.03, 0.01], [0.01, 0.02]], [[-3.0, 0.4], [0.1, -0.5]], [[0.3, 0.05], [-0.02, 0.15]]
R = [[-0.7, 0.1], [-0.2, -0.5]]


def version_one():
    process, lifted = wj.Wishart(S0, M, Q, 1.5), wj.Wishart(S0, M, Q, 0.25, gindikin=False)
    jumps = wj.Jumps(0.3, -0.1, 0.15, Lambda=[[2.0, 0.5], [0.5, 1.0]])
    return {
        "process": wj.Wishart(S0, M, Q, b=[[0.2, 0.01], [0.01, 0.1]]),
        "volatility": wj.WishartSV(process, R),
        "jumps": wj.WishartSV(lifted, R, jumps=jumps),
        "correlation": wj.WishartCorrelation(process, [-0.6, -0.3]),
        "short_rate": wj.WishartShortRate(process, [[1.0, 0.2], [0.2, 0.5]], -0.01),
    }


def version_two():
    one = version_one()
    heston = wj.WishartSV(wj.Wishart([[0.04]], [[-0.75]], [[0.25]], 0.96), [[-0.7]])
    inner = wj.Sum(wj.Clocked(heston, [0.5], [0.25]), one["volatility"])
    rate = ExchangeRate(one["correlation"].process, [-0.6, -0.3], [1.0, -1.0])
    return {
        "sum": wj.Sum(one["jumps"], heston),
        "nested": wj.Clocked(wj.Sum(inner, heston), [0.1, 0.5, 2.0], [0.15, 0.4, 2.25]),
        "assets": wj.Sum(one["correlation"], wj.Clocked(one["correlation"], [1.0], [1.5])),
        "exchange_rate": rate,
    }


def forward_rates():
    two = wj.WishartHJM(
        wj.Wishart(S0, M, Q, 1.5), [0.3, -0.1], [0, 10], [[0.01, 0], [0.005, 0.004]]
    )
    one = wj.WishartHJM(wj.Wishart([[1.0]], [[-0.1]], [[0.4]], 1.2), [0.3], [5], [[0.006]])
    return wj.Clocked(wj.Sum(two, one), [1.0], [1.5])


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    for a, b in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        assert (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())


def random_models(d, dtype):
    rng = np.random.default_rng(d)

    def draw(*shape):
        return np.asarray(rng.normal(size=shape), dtype)

    def square():
        root = draw(d, d)
        return root @ root.T

    process = wj.Wishart(square(), draw(d, d), draw(d, d), d + abs(draw()))
    general = wj.Wishart(square(), draw(d, d), draw(d, d), b=square(), gindikin=False)
    R = draw(d, d) / (10 * d)
    yield from (process, general, wj.WishartSV(general, R))
    yield wj.WishartCorrelation(process, R[0])
    yield wj.WishartShortRate(general, square(), draw())
    for Lambda in (None, square()):
        jumps = wj.Jumps(abs(draw()), draw(), abs(draw()), Lambda=Lambda)
        yield (jumping := wj.WishartSV(process, R, jumps=jumps))

    def clocked(model, knots):
        return wj.Clocked(model, *np.cumsum(abs(draw(2, knots)), axis=1))

    rate, assets = ExchangeRate(general, R[0], draw(d)), wj.WishartCorrelation(process, R[0])
    yield from (rate, wj.Sum(jumping), clocked(jumping, 1), wj.Sum(assets, clocked(assets, 3)))
    yield clocked(clocked(wj.Sum(wj.Sum(rate, jumping), clocked(rate, 2)), 40), 2)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("d", [1, 3])
def test_every_model_comes_back_bit_for_bit(tmp_path, d, dtype):
    for model in random_models(d, dtype):
        wj.save(model, tmp_path / "model.json")
        assert jax.tree.leaves(model)[0].dtype == dtype
        assert_same(wj.load(tmp_path / "model.json"), model)
    assert os.listdir(tmp_path) == ["model.json"]


@pytest.mark.parametrize("name", ["process", "volatility", "jumps", "correlation", "short_rate"])
def test_version_one_files_open(name):
    assert_same(wj.load(FILES / f"v1_{name}.json"), version_one()[name])


@pytest.mark.parametrize("name", ["sum", "nested", "assets", "exchange_rate"])
def test_version_two_files_open_and_are_still_written(tmp_path, name):
    assert_same(wj.load(FILES / f"v2_{name}.json"), version_two()[name])
    wj.save(version_two()[name], tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == (FILES / f"v2_{name}.json").read_text()
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 2


def test_forward_rates_are_written_in_version_three(tmp_path):
    assert_same(wj.load(FILES / "v3_forward_rates.json"), forward_rates())
    wj.save(forward_rates(), tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == (FILES / "v3_forward_rates.json").read_text()
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 3


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_model_comes_back_from_a_pickle_and_from_its_leaves(tmp_path, dtype):
    for model in random_models(3, dtype):
        assert_same(pickle.loads(pickle.dumps(model)), model)
        eqx.tree_serialise_leaves(tmp_path / "model.eqx", model)
        blank = jax.tree.map(lambda x: jax.device_put(np.zeros_like(x)), model)
        assert_same(eqx.tree_deserialise_leaves(tmp_path / "model.eqx", blank), model)


def test_a_sum_of_two_precisions_comes_back(tmp_path):
    single, double = (list(random_models(1, dtype))[-1] for dtype in (np.float32, np.float64))
    wj.save(wj.Sum(single, double), tmp_path / "model.json")
    assert_same(wj.load(tmp_path / "model.json"), wj.Sum(single, double))


def test_a_matrix_has_one_row_a_line(tmp_path):
    wj.save(version_one()["volatility"], tmp_path / "model.json")
    assert "  [-3.0, 0.4],\n" in (tmp_path / "model.json").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_an_editor_opens(tmp_path, encoding):
    text = (FILES / "v1_volatility.json").read_text().replace("-3.0", "-3")
    text = text.replace("{", '{"comment": "Zürich",', 1).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert_same(wj.load(tmp_path / "model.json"), version_one()["volatility"])


def test_without_float64_a_model_is_rounded_with_a_warning():
    with jax.enable_x64(False), pytest.warns(wj.AccuracyWarning):
        nested = wj.load(FILES / "v2_nested.json")
    assert_same(nested, jax.tree.map(lambda x: np.asarray(x, "f4"), version_two()["nested"]))
    with jax.enable_x64(False), pytest.warns(wj.AccuracyWarning) as caught:
        model = wj.load(FILES / "v1_volatility.json")
    assert any("rounded to float32" in str(warning.message) for warning in caught)
    assert np.array_equal(model.R, np.float32(R))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "version 4.*upgrade wishjax"),
        ('"version": 1', '"version": true', "version must be"),
        ("wishjax model", "other", "not a model file"),
        ("float64", "float16", "dtype must be"),
        ("WishartSV", "Heston", "must have the type"),
        ('"type": "WishartSV"', '"type": []', "must have the type"),
        ('"jumps"', '"jump"', "unknown field 'jump'"),
        ('"mean": -0.1,', "", "lacks the field mean"),
        ('"mean": -0.1,', '"mean": -0.1, "mean": 0,', "'mean' twice"),
        ('"gindikin": false', '"gindikin": "false"', "true or false"),
        ('"gindikin": false', '"gindikin": true', "Gindikin bound"),
        ("-3.0", '"-3.0"', "M must be a number"),
        ("-3.0", "true", "M must be a number"),
        ("-3.0, ", "", "M must be a number"),
        ("-3.0", "NaN", "M must be finite"),
        ("-3.0", "9" * 5000, "M must be finite"),
        ("-3.0", "-3,0,", "damaged.*line 14"),
        ("-3.0", "[" * 100_000, "nested too deeply"),
        ("-0.7", "-1.7", "norm at most 1"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_by_name(tmp_path, old, new, message):
    text = (FILES / "v1_jumps.json").read_text()
    assert old in text
    (tmp_path / "bad.json").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        wj.load(tmp_path / "bad.json")


def saved(name):
    return json.loads((FILES / name).read_text())["model"]


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("model/parts", [], "at least one part"),
        ("model/parts", {}, "parts must be a list"),
        ("model/parts", None, "lacks the field parts"),
        ("model/parts/1", None, "part 1: it must have the type"),
        ("model/parts/1", [saved("v1_jumps.json")], "part 1: it must have the type"),
        ("model/parts/1", saved("v1_short_rate.json"), "part 1: .* got 'WishartShortRate'"),
        ("model/parts/1", saved("v1_correlation.json"), "same kind"),
        ("model/parts/0/parts/1/R/0/0", -1.7, "part 0: part 1: R must have .*norm"),
        ("model/parts/0/parts/0/model/process/M", None, "part 0: part 0: process lacks .* M"),
        ("model/parts/0/times", [1], "part 0: it has the unknown field 'times'"),
        ("model", saved("v1_process.json"), "model must have the type"),
        ("times/1", 0.1, "times must be .*increasing"),
        ("times/1", "0.5", "times must be a number"),
        ("times", [], "non-empty"),
        ("times", [[0.1, 0.5, 2]], "1-D"),
        ("readings/2", float("nan"), "readings must be"),
        ("readings", [1], "one length"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_sum_or_clock_is_refused_by_its_place(tmp_path, place, value, message):
    document = json.loads((FILES / "v2_nested.json").read_text())
    *path, last = (int(key) if key.isdigit() else key for key in place.split("/"))
    functools.reduce(operator.getitem, path, document["model"])[last] = value
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        wj.load(tmp_path / "bad.json")


def test_sums_nested_beyond_pythons_depth_are_refused(tmp_path):
    model = '{"type": "Sum", "parts": [' * 400 + json.dumps(saved("v1_jumps.json")) + "]}" * 400
    header = '"format": "wishjax model", "version": 2, "dtype": "float64"'
    (tmp_path / "deep.json").write_text(f'{{{header}, "model": {model}}}')
    with pytest.raises(ValueError, match="nested too deeply"):
        wj.load(tmp_path / "deep.json")


@pytest.mark.parametrize("name", ["v1_jumps.json", "v2_sum.json"])
def test_no_truncated_file_opens(tmp_path, name):
    data = (FILES / name).read_bytes().rstrip()
    for size in range(0, len(data), 7):
        (tmp_path / "cut.json").write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"empty|damaged|not a model file"):
            wj.load(tmp_path / "cut.json")


def test_a_missing_file_or_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        wj.load(tmp_path / "none.json")
    with pytest.raises(ValueError, match="cannot be read"):
        wj.load(tmp_path)


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    model, path = version_one()["volatility"], tmp_path / "model.json"
    batch = jax.tree.map(lambda x: np.stack([x, x]), model)
    spoilt = eqx.tree_at(lambda m: m.R, model, np.full((2, 2), np.nan))
    stopped = eqx.tree_at(lambda m: m.readings, version_two()["nested"], np.ones(3))

    class Subclass(wj.WishartSV):
        """It would come back as its base."""

    for bad, message in (
        (stopped, "readings must be .*increasing"),
        (wj.Sum(model, Subclass(model.process, R)), "a Subclass cannot be saved"),
        (batch, "one valid model"),
        (spoilt, "R must be finite"),
        ({}, "got dict"),
    ):
        with pytest.raises(ValueError, match=message):
            wj.save(bad, path)
    with pytest.raises(ValueError, match="outside jit"):
        jax.make_jaxpr(lambda m: wj.save(m, path))(model)
    assert not path.exists()


def test_a_model_too_large_to_load_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("wishjax._io.model_files._MAX_BYTES", 500)
    with pytest.raises(ValueError, match="more than the 500 bytes"):
        wj.save(version_two()["nested"], tmp_path / "model.json")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.json"
    wj.save(version_one()["volatility"], path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match=r"cannot write .* No space left"):
        wj.save(version_one()["jumps"], path)
    assert "jumps" not in json.loads(path.read_text())["model"]
    assert os.listdir(tmp_path) == ["model.json"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_rewrite_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "file", tmp_path / "link"
    path.touch(mode=0o600)
    link.symlink_to(path)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", ["", "none/file", "new/", "x" * 300])
def test_paths_that_cannot_be_written(tmp_path, name):
    with pytest.raises(ValueError, match="cannot write"):
        check_writable(f"{tmp_path}/{name}")
    assert not os.listdir(tmp_path)
