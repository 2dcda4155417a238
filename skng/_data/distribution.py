"""The skpro distribution that `predict_proba` returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from skpro.distributions.base import BaseDistribution

from skng._data.internals import StrictLabels
from skng._distributions.base import Distribution, Scaled
from skng._distributions.mapped import Rounded, within_support
from skng._numerics import Array
from skng._numerics.checks import whole_number
from skng.families import Normal

#: The most values that `sample` returns, which take 800 MB.
_MOST_DRAWS = 100_000_000


class PredictiveDistribution(StrictLabels, BaseDistribution):
    """The distribution of each forecast value, with exact quantiles and a deterministic CRPS.

    `predict_proba` returns one of these. Its arguments are internal, so don't build one yourself.
    At a count or an exact zero, `pdf` and `log_pdf` give the probability of that value, so that log
    loss is finite. `sample` draws each cell independently: for joint draws use the forecaster's
    ``sample_paths``.

    Parameters
    ----------
    dists : tuple
        One distribution for each series.
    cells : array of int
        For each row and column, the number of its distribution and of its row in that distribution.
    scale : array of float, optional
        A positive factor for each cell.
    index, columns : pd.Index, optional

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> distribution = JSForecaster("gamma", (2, 0)).fit(load_lynx()).predict_proba([1, 2])
    >>> distribution.cdf(0.0).to_numpy().ravel().tolist()
    [0.0, 0.0]
    """

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "capabilities:approx": ["pdfnorm"],
        "capabilities:exact": [
            "mean",
            "var",
            "energy",
            "pdf",
            "log_pdf",
            "pmf",
            "log_pmf",
            "cdf",
            "ppf",
        ],
        "distr:measuretype": "mixed",
        "distr:paramtype": "general",
    }

    def __init__(
        self,
        dists: tuple[Distribution, ...],
        cells: Array,
        scale: Any = None,
        index: Any = None,
        columns: Any = None,
    ) -> None:
        self.dists, self.cells, self.scale = dists, cells, scale
        super().__init__(index=index, columns=columns)
        if dists and all(dist.is_count for dist in dists) and np.all(self._factors() == 1):
            self.set_tags(**{"distr:measuretype": "discrete"})
        elif not any(dist.is_count or dist.atoms for dist in dists):
            self.set_tags(**{"distr:measuretype": "continuous"})

    def scaled(self, factors: Array) -> "PredictiveDistribution":
        """Return the distribution of each cell times a positive factor."""
        return type(self)(
            self.dists, self.cells, self._factors() * factors, self.index, self.columns
        )

    def log_pdf(self, x: Any) -> Any:
        """Return the log density, or at a count or an exact zero the log of its probability."""
        is_discrete = self.get_tag("distr:measuretype") == "discrete"  # skpro would give -inf
        return self.log_pmf(x) if is_discrete else super().log_pdf(x)

    def pdf(self, x: Any) -> Any:
        """Return the density, or at a count or an exact zero its probability."""
        return np.exp(self.log_pdf(x))

    def _factors(self) -> Array:
        return np.broadcast_to(1.0 if self.scale is None else self.scale, self.shape)

    def _each(self, method: Callable[..., Array], *arguments: Array) -> Array:
        """Call a method of each distribution on its own cells. Arguments may have leading axes."""
        owners, rows = self.cells.reshape(-1, 2).T
        leading = np.shape(arguments[0])[: np.ndim(arguments[0]) - self.ndim] if arguments else ()
        flat = [np.asarray(a, float).reshape(*leading, len(rows)) for a in arguments]
        out = np.empty((*leading, len(rows)))
        order = np.argsort(owners, kind="stable")
        for cells in (
            np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(rows) else ()
        ):
            dist = self.dists[owners[cells[0]]]
            if not np.array_equal(rows[cells], np.arange(len(dist))):
                dist = dist.take(rows[cells])
            out[..., cells] = method(dist, *(a[..., cells] for a in flat))
        return out.reshape(leading + self.shape)

    def _unscaled(self, x: Array) -> Array:
        return np.asarray(x, float) / self._factors()

    def _ppf(self, p: Array) -> Array:
        return self._factors() * self._each(Distribution.ppf, p)

    def _cdf(self, x: Array) -> Array:
        return self._each(Distribution.cdf, self._unscaled(x))

    def _surv(self, x: Array) -> Array:
        return special.ndtr(-self._each(lambda dist, y: dist.to_normal(y), self._unscaled(x)))

    def _log_pdf(self, x: Array) -> Array:
        y = self._unscaled(x)
        return self._each(Distribution.logpdf, y) - (
            1 - self._each(Distribution.is_atom, y)
        ) * np.log(self._factors())

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._log_pdf(x))

    def _log_pmf(self, x: Array) -> Array:
        return self._each(Distribution.log_mass, self._unscaled(x))

    def _pmf(self, x: Array) -> Array:
        return np.exp(self._log_pmf(x))

    def _mean(self) -> Array:
        return self._factors() * self._each(lambda dist: dist.mean())

    def _var(self) -> Array:
        return self._factors() ** 2 * self._each(lambda dist: dist.variance())

    def _energy_x(self, x: Array) -> Array:
        return self._by_row(self._each(Distribution.distance, self._unscaled(x)))

    def _energy_self(self) -> Array:
        return self._by_row(self._each(Distribution.self_distance))

    def _by_row(self, distances: Array) -> Array:
        scaled = np.asarray(self._factors() * distances)
        return scaled.sum(axis=1) if self.ndim else scaled

    def _sample(self, n_samples: int | None = None) -> Any:
        if n_samples is not None:
            whole_number("n_samples", n_samples, 1, _MOST_DRAWS // max(math.prod(self.shape), 1))
        z = np.random.standard_normal((n_samples or 1, *self.shape))  # skpro's own generator
        draws = self._factors() * self._each(lambda dist, z: dist.from_normal(z), z)
        if not self.ndim:
            return draws[0] if n_samples is None else pd.DataFrame(draws)
        frames = [pd.DataFrame(draw, self.index, self.columns) for draw in draws]
        return frames[0] if n_samples is None else pd.concat(frames, keys=range(n_samples))

    # ---- subsetting

    def _iat(self, rowidx: Any = None, colidx: Any = None) -> "PredictiveDistribution":
        return type(self)(self.dists, self.cells[rowidx, colidx], self._factors()[rowidx, colidx])

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> "PredictiveDistribution":
        if np.isscalar(rowidx) and np.isscalar(colidx):
            return self._iat(rowidx, colidx)
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if chosen is None else chosen])
            for size, chosen in zip(self.shape, (rowidx, colidx), strict=True)
        )
        block = np.ix_(rows, columns)
        labels = self.index[rows], self.columns[columns]
        return type(self)(self.dists, self.cells[block], self._factors()[block], *labels)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for skpro's conformance checks."""
        real = Scaled(Normal(0.0, 1.0), np.array([3.5, 2.2, 1.0]), np.array([1.6, 1.8, 2.0]))
        dists = (real, Rounded(real), within_support(real, "nonnegative", np.array([0.0, 5.0])))
        cells = np.array([[(dist, row) for dist in range(3)] for row in range(3)])
        index, columns = pd.Index([3, 4, 7]), pd.Index(["a", "b", "c"])
        return [
            {"dists": dists, "cells": cells, "index": index, "columns": columns},
            {
                "dists": dists[:1],
                "cells": cells[:, :1],
                "scale": 2.0,
                "index": index,
                "columns": columns[:1],
            },
            {"dists": dists[:1], "cells": cells[0, 0]},
        ]
