"""The two tables of Gnoatto and Grasselli, and their figure of time against horizon.

    python bench/paper.py [--repeats N] [--out FOLDER]

Prints the tables, and writes them with the figure to bench/results/. Errors are measured against
the linearisation in 50-digit arithmetic. A time is the best of N compiled calls for one horizon.
"""

import argparse
import functools
import timeit
from pathlib import Path

import jax
import mpmath
import numpy as np
from matplotlib.figure import Figure

import wishjax as wj

S0 = [[0.012, 0.001], [0.001, 0.003]]
Q = [[0.141421356237310, -0.070710678118655], [0, 0.070710678118655]]
M = [[-0.02, -0.02], [-0.01, -0.02]]
V = [[0.1, 0.04], [0.04, 0.1]]
W = [[0.11, 0.03], [0.03, 0.11]]
ALPHA = 3
# The paper's Lin. column. Its last row is printed a hundred times too small.
PRINTED = {
    0: 0.998291461216988,
    0.1: 0.997303305375919,
    0.5: 0.992740622447456,
    1: 0.985698139368470,
    1.5: 0.977224894409802,
    2: 0.967388334051965,
    2.5: 0.956261597343174,
    3: 0.943922618087738,
    4: 0.915938197508059,
    5: 0.884120166104796,
    10: 0.691634000576684,
    100: 0.000001636282753,
}
TABLES = {
    "Table 1": [0, 0.1, 0.5, 1, 1.5, 2, 2.5, 3],
    "Table 2": [0, 0.1, 0.5, 1, 2, 3, 4, 5, 10, 100],
}
METHODS = {
    "Lin.": wj.Linearization(),
    "C.-M.": wj.CameronMartin(),
    "Var. Const.": wj.VariationOfConstants(),
    "R.-K.": wj.RungeKutta(),
    "Default": None,
}


@functools.cache
def exact(t: float) -> mpmath.mpf:
    s0, q, m, v, w = (mpmath.matrix(x) for x in (S0, Q, M, V, W))
    H = mpmath.zeros(4)
    H[:2, :2], H[:2, 2:], H[2:, :2], H[2:, 2:] = m, 2 * q.T * q, v, -m.T
    Z = mpmath.expm(H * t)
    F = w * Z[:2, 2:] + Z[2:, 2:]
    state = F**-1 * (w * Z[:2, :2] + Z[2:, :2]) * s0
    phi = ALPHA * (mpmath.log(mpmath.det(F)) + t * (m[0, 0] + m[1, 1])) / 2
    return mpmath.exp(-phi - state[0, 0] - state[1, 1])


def measure(method: object, repeats: int) -> dict[float, tuple[float, float]]:
    """The value and the time in seconds at each horizon."""
    arguments = wj.Wishart(S0, M, Q, ALPHA), *jax.device_put((np.array(W), np.array(V)))
    laplace = jax.jit(lambda t, process, w, v: wj.laplace(process, t, w=w, v=v, method=method))

    def at(t: jax.Array) -> tuple[float, float]:
        def call() -> jax.Array:
            return laplace(t, *arguments).block_until_ready()

        return float(call()), min(timeit.repeat(call, number=1, repeat=repeats))

    return {t: at(jax.device_put(np.float64(t))) for t in PRINTED}


def error(value: float, t: float) -> float:
    return float(abs(value - exact(t)))


def table(title: str, results: dict) -> str:
    columns = ["t", "Printed", "error", *(x for name in results for x in (name, "error"))]
    rows = [columns, ["---:"] * len(columns)]
    for t in TABLES[title]:
        values = [PRINTED[t], *(result[t][0] for result in results.values())]
        rows.append([f"{t:g}", *(c for x in values for c in (f"{x:.15f}", f"{error(x, t):.0e}"))])
    return f"## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def figure(results: dict) -> Figure:
    page = Figure(figsize=(10, 4), layout="constrained")
    times, errors = page.subplots(1, 2, sharex=True)
    horizons = [t for t in PRINTED if t > 0]
    for name, result in results.items():
        times.loglog(horizons, [1e6 * result[t][1] for t in horizons], "o-", label=name)
        relative = [max(error(result[t][0], t) / float(exact(t)), 1e-17) for t in horizons]
        errors.loglog(horizons, relative, "o-")
    times.set(xlabel="Horizon", ylabel="Time for one value (µs)")
    errors.set(xlabel="Horizon", ylabel="Relative error")
    page.legend(loc="outside upper center", ncols=len(results), frameon=False)
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    mpmath.mp.dps = 50

    results = {name: measure(method, options.repeats) for name, method in METHODS.items()}
    text = "\n".join(table(title, results) for title in TABLES)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "paper.md").write_text(text)
    figure(results).savefig(options.out / "paper.png", dpi=150)
    print(f"{text}\nWrote paper.md and paper.png to {options.out}")


if __name__ == "__main__":
    main()
