"""Quotes arranged for fitting: a few smiles, and a few strikes, in place of many."""

from typing import Any, NamedTuple

import numpy as np

ROWS, WIDTH = 12, 24  # The shape of a block


class Smile(NamedTuple):
    """The quotes of one expiry."""

    maturity: float
    k: np.ndarray  # log(strike / forward)
    vol: np.ndarray
    weight: np.ndarray
    source: np.ndarray | None = None  # Where its quotes stand among all of them
    mix: np.ndarray | None = None  # If it is condensed, the matrix from their vols to `vol`


def by_expiry(
    maturity: np.ndarray, k: np.ndarray, vol: np.ndarray, weight: np.ndarray
) -> list[Smile]:
    """The quotes that have weight, by rising expiry and strike."""
    order = np.lexsort((k, maturity))
    order = order[weight[order] > 0]
    groups = np.split(order, np.flatnonzero(np.diff(maturity[order])) + 1) if order.size else []
    return [Smile(float(maturity[i[0]]), k[i], vol[i], weight[i], i) for i in groups]


def sampled(smiles: list[Smile], rows: int = ROWS) -> list[Smile]:
    """A block's worth of smiles, each with the weight of the neighbours that it stands for."""
    if len(smiles) <= rows:
        return smiles
    sample = []
    for i, group in enumerate(np.array_split(np.arange(len(smiles)), rows)):
        # The first and last expiry pin the fast and the slow factor.
        own = smiles[group[0 if i == 0 else -1 if i == rows - 1 else len(group) // 2]]
        share = sum(smiles[j].weight.sum() for j in group) / own.weight.sum()
        sample.append(own._replace(weight=own.weight * share))
    # With one quote an expiry, as in a list of trades, the sample is too small to be a guide.
    return sample if sum(len(smile.k) for smile in sample) >= 4 * rows else smiles


def condensed(smile: Smile, size: int = WIDTH) -> tuple[Smile, float]:
    """A smile of at most `size` quotes and a constant, which together give the same squared error.

    The strikes and weights are Gauss's rule for the quotes' own, and the vols come from the
    least-squares polynomial of degree `size` − 1. The error is then exactly the same for every
    model smile that is such a polynomial, and very nearly so for any smooth one.
    """
    if len(smile.k) <= size:
        return smile, 0.0
    root = np.sqrt(smile.weight)
    centre, half = (smile.k[-1] + smile.k[0]) / 2, (smile.k[-1] - smile.k[0]) / 2
    x = (smile.k - centre) / (half or 1)
    # Lanczos's iteration gives the orthonormal polynomials, times `root`, at the strikes.
    basis = (root / np.linalg.norm(root))[None]
    while len(basis) < size:
        new = x * basis[-1]
        for _ in range(2):
            new = new - (basis @ new) @ basis
        if (length := np.linalg.norm(new)) < 1e-8:  # There are no more distinct strikes.
            break
        basis = np.vstack([basis, new / length])
    nodes, vectors = np.linalg.eigh((basis * x) @ basis.T)
    node_root = vectors[0] * np.linalg.norm(root)
    coefficients = basis @ (root * smile.vol)
    rest = root * smile.vol - coefficients @ basis
    vol, mix = coefficients @ vectors / node_root, vectors.T @ (basis * root) / node_root[:, None]
    few = smile._replace(k=centre + half * nodes, vol=vol, weight=node_root**2, mix=mix)
    return few, float(rest @ rest)


def terms(smile: Smile, cell: np.ndarray, first: int, worth: float) -> tuple[Any, ...]:
    """A smile's group for `Cells.of_terms`.

    Its vols stand in the cells `cell`, its quotes are counted from `first`, and a squared error in
    a vol adds `worth` times its weight to the misfit.
    """
    quote = np.add(first, np.asarray(smile.source))
    if smile.mix is None:
        return quote, cell, 1.0, 0.0
    return quote, cell[:, None], smile.mix, worth * smile.weight[:, None]


def places(smiles: list[Smile], width: int = WIDTH) -> list[tuple[np.ndarray, np.ndarray]]:
    """The row and the column in which `in_rows` puts each vol of each smile."""
    firsts = np.cumsum([0] + [-(-len(smile.k) // width) for smile in smiles])
    positions = (np.arange(len(smile.k)) for smile in smiles)
    return [(first + i // width, i % width) for first, i in zip(firsts, positions, strict=False)]


def in_rows(smiles: list[Smile], rows: int = ROWS, width: int = WIDTH) -> list[list[np.ndarray]]:
    """For each block, its maturities as a column, and tables of k, vol and weight.

    A long smile takes several rows. Spare cells repeat a quote with no weight.
    """
    lines: list[Any] = [
        (smile.maturity, *(x[start : start + width] for x in smile[1:4]))
        for smile in smiles
        for start in range(0, len(smile.k), width)
    ]
    lines += [(*lines[-1][:3], lines[-1][3] * 0)] * (-len(lines) % rows)
    maturity = np.array([line[0] for line in lines])[:, None]
    k, vol = (np.array([np.resize(line[i], width) for line in lines]) for i in (1, 2))
    weight = np.zeros_like(k)
    for row, line in zip(weight, lines, strict=True):
        row[: len(line[3])] = line[3]
    return [[x[i : i + rows] for x in (maturity, k, vol, weight)] for i in range(0, len(k), rows)]
