"""What a release offers and saves, found through its public names alone.

To pin a new release, run this with that release installed: `python record.py NEW_FOLDER`.
The folder of an earlier release is never written again.
"""

import contextlib
import dataclasses
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
import typer
from typer.testing import CliRunner

import wishjax as wj
from wishjax._cli.app import app

S0, M, Q = [[0.03, 0.01], [0.01, 0.02]], [[-3.0, 0.4], [0.1, -0.5]], [[0.3, 0.05], [-0.02, 0.15]]
R = [[-0.7, 0.1], [-0.2, -0.5]]
SMALL = {"d": 1, "starts": 2}
COMMANDS = {
    "surface": "calibrate quotes.csv --d 1 --starts 2 --no-gindikin",
    "curve": "calibrate par.csv --d 1 --starts 2 --uncertainty",
    "many": "calibrate quotes.csv quotes.csv --d 1 --starts 2 --no-gindikin",
    "options": "price heston.json quotes.csv",
    "bonds": "price cir.json -t 0.5,1,10",
}
_SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__"}


def models(scale=1.0):
    """One of each kind. Another `scale` changes every array and keeps the structure."""
    process, lifted = wj.Wishart(S0, M, Q, 1.5), wj.Wishart(S0, M, Q, 0.25, gindikin=False)
    found = {
        "process": process,
        "general_drift": wj.Wishart(S0, M, Q, b=[[0.2, 0.01], [0.01, 0.1]]),
        "heston": wj.WishartSV(wj.Wishart([[0.04]], [[-0.75]], [[0.25]], 0.96), [[-0.7]]),
        "volatility": wj.WishartSV(process, R),
        "jumps": wj.WishartSV(process, R, jumps=wj.Jumps(0.3, -0.1, 0.15)),
        "state_jumps": wj.WishartSV(
            lifted, R, jumps=wj.Jumps(0.3, -0.1, 0.15, Lambda=[[2.0, 0.5], [0.5, 1.0]])
        ),
        "correlation": wj.WishartCorrelation(process, [-0.6, -0.3]),
        "short_rate": wj.WishartShortRate(process, [[1.0, 0.2], [0.2, 0.5]], -0.01),
        "cir": wj.WishartShortRate(wj.Wishart([[0.03]], [[-0.2]], [[0.05]], 6.0), [[1.0]], 0.005),
    }
    return jax.tree.map(lambda x: jax.device_put(scale * np.asarray(x)), found)


def fitted_options():
    """The options of the rows in the saved table."""
    return {
        "default": SMALL,
        "lifted": SMALL | {"gindikin": False},
        "weights": SMALL | {"weights": lambda quotes: quotes.maturity},
        "price": SMALL | {"error": "price", "max_steps": 5},
    }


def labelled_options():
    start = models()["jumps"]
    return {
        "none": {},
        "d": {"d": 3},
        "lifted": {"gindikin": False},
        "jumps": {"jumps": True},
        "state jumps": {"jumps": "state"},
        "search": {"starts": 5, "seed": 7, "max_steps": 9, "error": "price"},
        "start": {"start": start},
        "start and starts": {"start": models()["heston"], "starts": 2},
        "frozen values": {"frozen": {"alpha": 1.5, "R": R}},
        "frozen names": {"start": start, "frozen": ["std", "M"]},
        "linearization": {"method": wj.Linearization()},
        "runge kutta": {"method": wj.RungeKutta()},
        "cameron martin": {"method": wj.CameronMartin()},
        "adam": {"optimizer": optax.adam(0.02)},
    }


def label(options):
    """The `options` cell of a row. That of a missing file needs no fit."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return wj.calibrate_many("absent.csv", **options).options[0]


def libraries():
    return {name: version(name) for name in ("equinox", "jax", "optax")}


def arguments(function):
    """The name, kind and default of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public attributes of a class, with the arguments of those that are our methods."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: None for field in fields if not field.name.startswith("_")}
    for name in dir(kind):
        if not name.startswith("_") or name in _SPECIAL:
            member = getattr(kind, name, None)
            ours = inspect.isroutine(member) and "wishjax" in str(getattr(member, "__module__", ""))
            found[name] = arguments(member) if ours else None
    return found


def public_names():
    names = [name for name in wj.__all__ if name not in ("linalg", "plots")]
    return names + [f"{m}.{name}" for m in ("linalg", "plots") for name in getattr(wj, m).__all__]


def describe(name):
    module, _, last = name.rpartition(".")
    value = getattr(getattr(wj, module) if module else wj, last)
    if not inspect.isclass(value):
        return {"arguments": arguments(value), "members": {}}
    if issubclass(value, Warning):
        return {"arguments": [], "members": {}}
    # Users only receive a Fit, and its constructor has private arguments.
    return {"arguments": [] if value is wj.Fit else arguments(value), "members": members(value)}


def flags():
    """Each flag of each command: whether it takes values, and its default."""
    commands = {"": typer.main.get_command(app), **typer.main.get_command(app).commands}
    return {
        f"{command} {flag}".strip(): {
            "takes_value": not getattr(p, "is_flag", False),
            "repeats": p.multiple or p.nargs == -1,
            "required": p.required,
            "default": None if p.required else p.default,
        }
        for command, found in commands.items()
        for p in found.params
        for flag in (*p.opts, *p.secondary_opts)
    }


def write_inputs():
    """The files that `COMMANDS` read, in the current folder."""
    maturity, strike = (x.ravel() for x in np.meshgrid([0.25, 0.5, 1, 2], range(80, 121, 5)))
    k = np.log(strike / 100)
    vol = np.round(0.2 + (0.1 * k**2 - 0.12 * k) / np.sqrt(maturity + 0.3), 6)
    frame = pd.DataFrame({"maturity": maturity, "strike": strike, "forward": 100, "iv": vol})
    frame = frame.assign(rate=0.03, date="2024-03-14")
    frame.loc[3, "iv"] = np.nan
    frame.to_csv("quotes.csv", index=False)
    Path("par.csv").write_text(
        "Date,6 Mo,1 Yr,2 Yr,5 Yr,10 Yr,30 Yr\n2024-03-14,3.0,3.2,3.5,3.9,4.2,4.4\n"
    )
    for name in ("heston", "cir"):
        wj.save(models()[name], f"{name}.json")


def run(line):
    result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def attributes(value, names):
    """Some attributes as JSON holds them."""
    found = {name: getattr(value, name) for name in names}
    return json.loads(json.dumps(found, default=lambda x: getattr(x, "tolist", x.__str__)()))


def data_facts(data):
    names = [field.name for field in dataclasses.fields(data)]
    return {"attributes": attributes(data, names), "text": str(data)}


def fit_facts(fit):
    names = [
        "fitted",
        "errors",
        "rmse",
        "converged",
        "steps",
        "history",
        "gindikin_binds",
        "arbitrage",
        "warnings",
    ]
    return {
        "attributes": attributes(fit, names),
        "leaves": [leaf.tolist() for leaf in jax.tree.leaves(fit.model)],
        "frame": fit.to_frame().to_dict("list"),
        "text": str(fit),
    }


def write_json(path, value):
    """One entry a line."""
    lines = (f" {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_interface(folder, commands):
    write_json(folder / "names.json", {name: describe(name) for name in public_names()})
    write_json(folder / "flags.json", flags())
    write_json(folder / "outputs.json", {name: run(line) for name, line in commands.items()})


def main(folder):
    folder.mkdir()
    for name, model in models().items():
        wj.save(model, folder / f"{name}.json")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, 4))
        eqx.tree_serialise_leaves(folder / f"{name}.eqx", model)

    write_inputs()
    data = {"quotes": wj.read_quotes("quotes.csv"), "curve": wj.read_curve("par.csv")}
    fits = {
        "surface_fit": wj.calibrate(data["quotes"], gindikin=False, **SMALL),
        "curve_fit": wj.calibrate(data["curve"], **SMALL),
    }
    for name, value in (data | fits).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))
    for options in fitted_options().values():
        wj.calibrate_many(data["quotes"], out=folder / "fits.csv", **options)

    results = {
        "Uncertainty": fits["curve_fit"].uncertainty(),
        "Arbitrage": fits["surface_fit"].arbitrage,
        "Dropped": data["quotes"].dropped,
    }
    facts = {name: data_facts(value) for name, value in data.items()}
    facts |= {name: fit_facts(fit) for name, fit in fits.items()}
    facts["dropped"] = data["quotes"].dropped.to_frame().to_dict("list")
    facts["members"] = {name: members(type(value)) for name, value in results.items()}
    facts["labels"] = {name: label(options) for name, options in labelled_options().items()}
    facts["columns"] = list(wj.read_fits(folder / "fits.csv"))
    facts["libraries"] = libraries()
    write_json(folder / "facts.json", facts)
    write_interface(folder, COMMANDS)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    new_folder = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main(new_folder)
