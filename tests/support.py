"""Series and reference values that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

SHARED = Path(__file__).resolve().parents[2] / "shared"
#: The papers' figures that need no data file, as recomputed from their stated inputs.
FIGURES = json.loads((Path(__file__).parent / "reference" / "figures.json").read_text())


def shared(*parts):
    """Return the path of a reference file, or skip: they can't be shipped with the project."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"reference file {'/'.join(parts)} is not beside the checkout")
    return path


def paper_value(key):
    if key in FIGURES:
        return FIGURES[key]
    return json.loads(shared("papers", "values.json").read_text())["entries"][key]


def paper_series(name):
    return pd.read_csv(shared("papers", "data", f"{name}.csv"))["value"].astype(float).rename(None)


def assert_matches(entry, actual, field=None):
    """Compare with an entry's recomputed value, or one field of it, at the entry's tolerance."""
    expected = entry["recomputed"] if field is None else entry["recomputed"][field]
    tolerance = entry["tolerance"]
    if field == "loglik":
        tolerance = {"abs": tolerance["loglik"], "rel": 0}
    np.testing.assert_allclose(actual, expected, atol=tolerance["abs"], rtol=tolerance["rel"])


def arma(shocks, ar=(), ma=(), burn=0):
    return signal.lfilter([1, *ma], [1, *(-np.array(ar))], shocks)[burn:]


def latent(n, ar=(), ma=(), seed=0):
    """Return a stationary Gaussian ARMA of unit variance."""
    psi = arma(np.eye(1, 2000)[0], ar, ma)
    return arma(np.random.default_rng(seed).normal(size=n + 500), ar, ma, 500) / np.sqrt(psi @ psi)


def copula_series(marginal, n, ar=(0.6,), ma=(), seed=0):
    """Return a series with a frozen scipy marginal over a Gaussian ARMA."""
    return pd.Series(marginal.ppf(stats.norm.cdf(latent(n, ar, ma, seed))))
