"""Run the speed benchmarks on whatever device JAX finds, and write JSON and plots.

    python bench/run.py [NAME ...] [--market FOLDER] [--out FOLDER]

Each benchmark has a process of its own, whose peak memory is reported. One whose peer or market
file is missing is skipped. Run nothing else meanwhile.
"""

import argparse
import importlib
import json
import multiprocessing
import os
import platform
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

BENCHMARKS = {
    "transform": ("grid", "pairs", "larger", "larger_fit", "throughput", "dimension", "huge"),
    "pricing": (
        "surface",
        "wings",
        "wide_wings",
        "composite",
        "vix",
        "first_calls",
        "first_gradient",
        "jacobian",
        "more_options",
        "fyne",
    ),
    "book": ("book", "autocallable_vega"),
    "rates": ("cube", "cube_fits"),
    "reading": ("american",),
    "calibration": ("spx", "automatic", "more_quotes", "optimisers", "start_up"),
    "risk": ("vega", "scenarios", "model_risk"),
    "quality": ("fits", "seeds", "optima", "with_vix", "triangles", "part_clocks", "outliers"),
}


def measure(module: str, name: str, market: Path | None) -> list[dict[str, Any]]:
    import harness
    import jax

    jax.config.update("jax_enable_x64", True)
    harness.MARKET = market or harness.MARKET
    if module in ("calibration", "quality", "risk") and not harness.MARKET.is_dir():
        raise FileNotFoundError(f"no market files in {harness.MARKET}; pass --market")
    rows = getattr(importlib.import_module(module), name)()
    who = resource.RUSAGE_CHILDREN if name == "start_up" else resource.RUSAGE_SELF
    peak = resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    device = f"{jax.devices()[0].device_kind}, JAX {jax.__version__}"
    return [row | {"peak_mb": peak, "device": device} for row in rows]


def describe(row: dict[str, Any]) -> str:
    parts = [f"{row['work']:<38}{1e3 * row['seconds']:>11.3f} ms"]
    if row["ratio"] is not None:
        parts.append(f"{row['ratio']:.3g}x {row['peer']} ({1e3 * row['peer_seconds']:.4g} ms)")
    shown = "seconds", "peer_seconds", "ratio"
    numbers = {k: x for k, x in row.items() if isinstance(x, int | float) and k not in shown}
    return "  ".join(parts + [f"{key} {value:.4g}" for key, value in numbers.items()])


def plot(rows: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(16, 4.5), layout="constrained")
    ratios, sizes, dimensions = figure.subplots(1, 3)
    raced = [row for row in rows if row["ratio"] is not None][::-1]
    ratios.barh(
        [f"{r['work']} / {r['peer']}" for r in raced], [r["ratio"] for r in raced], log=True
    )
    ratios.set_xlabel("peer's time over ours")
    for series in ("float64", "float32"):
        own = [row for row in rows if row.get("series") == series]
        rates = [r["points"] / r["seconds"] for r in own]
        sizes.loglog([r["points"] for r in own], rates, "o-", label=series)
    sizes.set(xlabel="points", ylabel="points a second")
    sizes.legend()
    own = [row for row in rows if "d" in row]
    dimensions.loglog([r["d"] for r in own], [1e9 * r["seconds"] / r["points"] for r in own], "o-")
    dimensions.set(xlabel="d", ylabel="ns a point")
    figure.savefig(path, dpi=120)


def main() -> None:
    modules = {name: module for module, names in BENCHMARKS.items() for name in names}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(modules)}")
    parser.add_argument("--market", type=Path, help="the folder of the market files")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(modules):
        parser.error(f"no benchmark is called {unknown.pop()}")
    rows = []
    for name in arguments.names or modules:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                found = pool.submit(measure, modules[name], name, arguments.market).result()
            except (ModuleNotFoundError, FileNotFoundError) as error:
                print(f"{name}: skipped, {error}")
                continue
        print(*map(describe, found), sep="\n", flush=True)
        rows += found
    arguments.out.mkdir(parents=True, exist_ok=True)
    record = {"machine": platform.platform(), "cores": os.cpu_count(), "rows": rows}
    (arguments.out / "speed.json").write_text(json.dumps(record, indent=1))
    if not arguments.names:
        plot(rows, arguments.out / "speed.png")


if __name__ == "__main__":
    main()
