"""The names, arguments, attributes, flags and JSON keys of each release. They may be added to."""

import json
import pickle
import shutil
import typing
from pathlib import Path

import pytest
import typer
from release import record, record_joint

import wishjax as wj
from wishjax._cli.app import app

HERE = Path(__file__).parent
FIRST, SECOND = RELEASES = "0.1.0", "8855a28"
NAMES, FLAGS, OUTPUTS, FACTS = (
    {release: json.loads((HERE / release / f"{name}.json").read_text()) for release in RELEASES}
    for name in ("names", "flags", "outputs", "facts")
)


def assert_same_calls_work(old, new):
    assert [argument for argument in old if argument not in new] == []
    old_order, new_order = ([n for n, kind, _ in x if kind != "KEYWORD_ONLY"] for x in (old, new))
    assert new_order[: len(old_order)] == old_order
    added = [argument for argument in new if argument not in old]
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


def assert_members_remain(old, new):
    for name, arguments in old.items():
        # Those that take a Riccati `Problem` were never open to users, who cannot make one.
        if "problem" not in [argument[0] for argument in arguments or []]:
            assert name in new
            assert_same_calls_work(arguments or [], new[name] or [])


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in NAMES[r]])
def test_a_public_name_keeps_its_arguments_and_attributes(release, name):
    assert name in record.public_names()
    old, new = NAMES[release][name], record.describe(name)
    assert_same_calls_work(old["arguments"], new["arguments"])
    assert_members_remain(old["members"], new["members"])


def test_the_warning_keeps_its_base():
    assert issubclass(wj.AccuracyWarning, UserWarning)


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_remains(release):
    now, then = record.flags(), FLAGS[release]
    for flag, old in then.items():  # One that took a single value may now be repeated.
        assert now[flag] in (old, old | {"repeats": True})
    commands = {flag.split()[0] for flag in then}  # A new command may require what it likes.
    added = (flag for flag in now.keys() - then.keys() if flag.split()[0] in commands)
    assert not [flag for flag in added if now[flag]["required"]]


@pytest.mark.parametrize(
    ("flag", "values"),
    [
        ("--d", "1 10"),
        ("--error", "vol price"),
        ("--optimizer", "lm lbfgs adam"),
        ("--moneyness", "spot forward"),
        ("--values", "prices vols"),
        ("--option-type", "call put"),
        ("--vol-unit", "decimal percent"),
        ("--rate-unit", "decimal percent"),
        ("--maturity-unit", "days weeks months years"),
        ("--price-unit", "currency underlying"),
        ("--decimal", ". ,"),
        ("--kind", "par zero"),
    ],
)
def test_every_choice_of_a_flag_still_parses(flag, values):
    command = typer.main.get_command(app).commands["calibrate"]
    for value in values.split():
        parsed = command.make_context("calibrate", ["quotes.csv", flag, value]).params
        assert str(parsed[flag[2:].replace("-", "_")]) == value


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(keys(item, f"{path}.{key}") for key, item in value.items()))
    return {path}


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wishjax._cli.common.terminal.setup", lambda: None)
    record_joint.write_inputs()


@pytest.mark.parametrize("name", ["surface", "curve", "many"])
def test_a_fit_keeps_its_json_keys_and_is_no_worse(inputs, name):
    new = record.run(record.COMMANDS[name])
    for old in (OUTPUTS[release][name] for release in RELEASES):
        assert keys(old) - keys(new) == set()
        assert new["quotes"] == old["quotes"]
        assert new["rmse"] < 1.01 * old["rmse"]


@pytest.mark.parametrize("name", ["auto", "vix", "pairs", "assets"])
def test_a_joint_or_automatic_fit_keeps_its_json_keys(inputs, monkeypatch, name):
    """To save time, the command is handed the fit that the release made."""
    fit = pickle.loads((HERE / SECOND / f"{name}_fit.pickle").read_bytes())
    monkeypatch.setattr("wishjax._cli.calibrate.fitting.calibrate", lambda *_, **__: fit)
    old, new = OUTPUTS[SECOND][name], record.run(record_joint.COMMANDS[name])
    assert {key for key in keys(old) - keys(new) if not key.startswith(".baseline.")} == set()
    assert new["rmse"] == pytest.approx(old["rmse"], rel=1e-6)
    assert_members_remain(
        FACTS[SECOND]["members"]["Market"], record.members(type(next(iter(fit.markets.values()))))
    )


def test_a_followed_history_resumes_and_keeps_its_json_keys(inputs):
    saved = HERE / SECOND / "followed.csv"
    shutil.copy(saved, ".")
    old, new = OUTPUTS[SECOND]["follow"], record.run(record_joint.COMMANDS["follow"])
    assert keys(old) - keys(new) == set()
    assert Path("followed.csv").read_bytes() == saved.read_bytes()


@pytest.mark.parametrize("name", ["options", "bonds"])
def test_prices_keep_their_json_keys_and_values(inputs, name):
    old, new = OUTPUTS[FIRST][name], record.run(record.COMMANDS[name])
    assert (keys(old) | keys(OUTPUTS[SECOND][name])) - keys(new) == set()
    for before, after in zip(old["prices"], new["prices"], strict=True):
        for key, value in before.items():
            assert after[key] == (value if key == "type" else pytest.approx(value, rel=1e-9))


def test_results_without_a_public_name_keep_their_attributes(inputs):
    fit = wj.calibrate(wj.read_quotes("quotes.csv"), gindikin=False, **record.SMALL)
    results = {
        "Uncertainty": wj.calibrate(wj.read_curve("par.csv"), **record.SMALL).uncertainty(),
        "Arbitrage": fit.arbitrage,
        "Dropped": fit.quotes.dropped,
    }
    for name, result in results.items():
        assert_members_remain(FACTS[FIRST]["members"][name], record.members(type(result)))
    estimate = typing.get_type_hints(wj.monte_carlo)["return"]
    assert estimate._fields == ("value", "standard_error")  # Users unpack it.
