"""What release 8855a28 added: sums, clocks, automatic and joint fits, and the second table format.

It was run once with that release installed: `python record_joint.py 8855a28`.
"""

import contextlib
import datetime
import pickle
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
from release import record

import wishjax as wj

SMALL = record.SMALL
PAIRS = {"EURUSD": 0.08, "USDJPY": 0.1, "EURJPY": 0.095}
COMMANDS = {
    "auto": "calibrate quotes.csv --auto",
    "vix": "calibrate quotes.csv --vix vix.csv --d 1+1 --starts 2",
    "pairs": "calibrate fx.csv --starts 2",
    "assets": "calibrate EURUSD.csv USDJPY.csv --assets --starts 2 --correlation 0=0.5,1Y=0.6",
    "follow": "calibrate days.csv --all-dates --follow --d 1 --starts 2 --out followed.csv",
}


def models(scale=1.0):
    """One of each kind. Another `scale` changes every array and keeps the structure."""
    old = record.models()
    both = wj.Sum(old["state_jumps"], old["heston"])
    found = {
        "sum": both,
        "clocked": wj.Clocked(old["heston"], [0.5, 1.0], [0.4, 1.1]),
        "clocked_sum": wj.Clocked(both, [0.5, 1.0], [0.4, 1.1]),
        "assets": wj.Sum(old["correlation"], old["correlation"]),
    }
    return jax.tree.map(lambda x: jax.device_put(scale * np.asarray(x)), found)


def write_inputs():
    """The files that `COMMANDS` read, in the current folder."""
    record.write_inputs()
    strike = np.array([16, 20, 24, 30])
    vix = {"maturity": 0.1, "strike": strike, "forward": 20, "iv": 0.5 + strike / 100}
    pd.DataFrame(vix).to_csv("vix.csv", index=False)
    maturity, k = (x.ravel() for x in np.meshgrid([0.25, 1], np.linspace(-0.06, 0.06, 5)))
    smiles = []
    for pair, level in PAIRS.items():
        smile = {"maturity": maturity, "strike": np.exp(k), "forward": 1, "iv": level + k**2}
        smiles.append(pd.DataFrame(smile).round(6).assign(pair=pair))
        smiles[-1].to_csv(f"{pair}.csv", index=False)
    pd.concat(smiles).to_csv("fx.csv", index=False)
    day = pd.read_csv("quotes.csv")
    later = day.assign(date=datetime.date(2024, 3, 15), iv=(day.iv + 0.01).round(6))
    pd.concat([day, later]).to_csv("days.csv", index=False)


def fits():
    """The first four are those of `COMMANDS`."""
    quotes, pairs = wj.read_quotes("quotes.csv"), {p: wj.read_quotes(f"{p}.csv") for p in PAIRS}
    heston = record.models()["heston"]
    found = {
        "auto": wj.calibrate(quotes, auto=True),
        "vix": wj.calibrate(quotes, vix=wj.read_quotes("vix.csv"), d=(1, 1), starts=2),
        "pairs": wj.calibrate(pairs, starts=2),
        "assets": wj.calibrate(list(pairs.values())[:2], correlation={0: 0.5, 1: 0.6}, starts=2),
        "bounded": wj.calibrate(
            quotes, jumps=True, start=heston, pull=0.1, bounds={"R": (-0.5, None)}, frozen=["M"]
        ),
        "clocked": wj.calibrate(quotes, clock=True, error="price", **SMALL),
    }
    methods = wj.CameronMartin(), wj.Linearization(), wj.RungeKutta(), wj.VariationOfConstants()
    curve = wj.read_curve("par.csv")
    for method in methods:
        found[type(method).__name__] = wj.calibrate(curve, method=method, max_steps=3, **SMALL)
    return found


def fitted_options():
    """The options of the rows in the saved table."""
    return {
        "auto": {"auto": True},
        "clock": SMALL | {"clock": True, "error": "price"},
        "bounds": SMALL | {"bounds": {"R": (-0.5, None)}},
        "adam": SMALL | {"optimizer": optax.adam(0.02), "max_steps": 3},
    }


def labelled_options():
    start = models()["clocked_sum"]
    return {
        "auto": {"auto": True},
        "parts": {"d": (2, 1), "jumps": True, "clock": True},
        "one part": {"d": (1,)},
        "start": {"start": start, "pull": 0.1, "gindikin": False, "frozen": ["part1.alpha"]},
        "bounds": {"bounds": {"R": (-0.9, None)}, "frozen": {"alpha": 1.5}},
        "spread": {"weights": "spread"},
        "follow": {"follow": True, "seed": 3},
        "method": {"clock": True, "method": wj.RungeKutta()},
    }


def market_facts(fit):
    names = "maturity", "quoted", "fitted", "errors", "rmse"
    return {name: record.attributes(market, names) for name, market in fit.markets.items()}


def _fit_facts(fit):
    facts = record.fit_facts(fit)
    facts["attributes"] |= record.attributes(fit, ["limits", "choice", "currencies", "minimised"])
    facts["frame"] = {k: v for k, v in facts["frame"].items() if isinstance(v[0], str | float)}
    return facts | {"markets": market_facts(fit)}


def main(folder):
    folder.mkdir()
    write_inputs()
    fitted = fits()
    for name, model in (models() | {"pair": fitted["pairs"].pair("JPYEUR")}).items():
        wj.save(model, folder / f"{name}.json")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, 4))
    for name, model in models().items():
        eqx.tree_serialise_leaves(folder / f"{name}.eqx", model)
    for name, fit in fitted.items():
        (folder / f"{name}_fit.pickle").write_bytes(pickle.dumps(fit, 4))
    quotes = wj.read_quotes("quotes.csv")
    (folder / "quotes.pickle").write_bytes(pickle.dumps(quotes, 4))
    for options in fitted_options().values():
        wj.calibrate_many(quotes, out=folder / "fits.csv", **options)

    facts = {f"{name}_fit": _fit_facts(fit) for name, fit in fitted.items()}
    facts["quotes"] = record.data_facts(quotes)
    facts["members"] = {"Market": record.members(type(fitted["vix"].markets["vix"]))}
    facts["standard_errors"] = {
        name: record.attributes(fitted[name].uncertainty(), ["standard_errors"])["standard_errors"]
        for name in ("vix", "pairs", "assets", "bounded")
    }
    facts["labels"] = {name: record.label(options) for name, options in labelled_options().items()}
    facts["columns"] = list(wj.read_fits(folder / "fits.csv"))
    facts["libraries"] = record.libraries()
    record.write_json(folder / "facts.json", facts)
    record.write_interface(folder, record.COMMANDS | COMMANDS)
    shutil.copy("followed.csv", folder)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", wj.AccuracyWarning)
    new_folder = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main(new_folder)
