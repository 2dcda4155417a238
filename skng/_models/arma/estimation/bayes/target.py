"""The posterior density of the coefficients and β, with σ integrated out.

Coefficients are laid out (draw, coefficient): the level's columns, then AR, then MA. The prior is
flat in them over the stationary, invertible region. The mean and the trend enter times
``1 - sum(ar)``, as intercepts: a prior flat in the mean would be improper at a unit root.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from skng._engine.rows import Rows
from skng._models.arma.components.dynamics import Recursion
from skng._models.arma.process import Model
from skng._numerics.types import Array

#: How many residuals are held at once.
_BLOCK = 100_000


class Batch:
    """One model at many values of its coefficients. It works in units of ``model.level.unit``."""

    def __init__(self, model: Model, coefficients: Array) -> None:
        p, d, q = model.spec.order
        columns = coefficients.shape[1] - p - q
        self.model = model
        self.slopes, self.ar, self.ma = (
            part.copy() for part in np.split(coefficients, [columns, columns + p], axis=1)
        )
        self.slopes[:, : _intercepts(model)] /= 1 - self.ar.sum(axis=1, keepdims=True)
        #: The AR coefficients with the differences multiplied in.
        self.integrated = self.ar
        for _ in range(d):
            self.integrated = np.diff(self.integrated, axis=1, prepend=-1.0, append=0.0)
        self.origin = float(model.family(np.zeros(len(model.layout)))._centre())

    def __len__(self) -> int:
        return len(self.ar)

    def start(self) -> Array:
        """Return each draw's filter state before any data."""
        return np.tile(self.model.dynamics(np.zeros(len(self.model.layout))).start, (len(self), 1))

    def filter(self, rows: Rows, states: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield blocks of draws with their one-step means of y, and deviations over σ.

        The states move past the rows.
        """
        model, n = self.model, len(rows)
        columns = np.vstack(
            [np.ones((len(model.layout.indices("centre")), n)), model.level.design(rows).level]
        )
        y, unit_scale = (rows.usable() - self.origin) / model.level.unit, np.ones(1)
        dynamics = Recursion.of(np.empty(0), np.empty(0), model.arima.d, 1.0)
        size = max(_BLOCK // n, 1)
        for first in range(0, len(self), size):
            block = slice(first, first + size)
            levels = self.slopes[block] @ columns
            latent = np.repeat((y - levels)[:, None], 2, axis=1)
            out = np.empty_like(latent)
            for i, draw in enumerate(range(first, first + len(levels))):
                dynamics.ar, dynamics.ma = self.integrated[draw], self.ma[draw]
                out[i] = dynamics.filter(latent[i], unit_scale, states[draw])
            yield block, self.origin + model.level.unit * (levels + out[:, 0]), out[:, 1]

    def arma_filter(self, shocks: Array, draws: Array | slice = slice(None)) -> Array:
        """Run each row of shocks from rest through the ARIMA of its own draw."""
        ar, ma, shocks = self.integrated[draws].T, self.ma[draws].T, shocks.T
        z = shocks.copy()
        for t in range(1, len(z)):
            z[t] += (ar[:t] * z[t - 1 :: -1][: len(ar)]).sum(axis=0)
            z[t] += (ma[:t] * shocks[t - 1 :: -1][: len(ma)]).sum(axis=0)
        return z.T


def _intercepts(model: Model) -> int:
    return ("centre" in model.layout) + model.level.trend


def coefficients_at(model: Model, x: Array) -> Array:
    """Return the coefficients at the optimiser's coordinates."""
    ar, ma = model.coefficients(x)
    slopes = np.r_[x[model.layout["centre"]], x[model.layout["level"]]]
    slopes[: _intercepts(model)] *= 1 - ar.sum()
    return np.r_[slopes, ar, ma]


def coordinates_at(model: Model, coefficients: Array, beta: float, sigma: float) -> Array:
    """Undo `coefficients_at`, and add the shocks' shape and standard deviation."""
    one, layout = Batch(model, coefficients[None]), model.layout
    x = np.zeros(len(layout))
    x[[*layout.indices("centre"), *layout.indices("level")]] = one.slopes[0]
    at = model.at(x)
    model.arima.assign_coefficients(at, one.ar[0], one.ma[0], (0.9999, 0.9999))
    at.assign("sd", {"sd": sigma})
    at.assign("shock", {"beta": beta})
    return x


def _names_and_units(model: Model) -> tuple[list[str], Array, Array]:
    """Return the coefficients' names, and the level's origins and units."""
    layout, has_centre = model.layout, "centre" in model.layout
    names = [
        name for block in ("centre", "level", "ar", "ma") for name in layout.names[layout[block]]
    ]
    units = model.level.unit / np.r_[np.ones(int(has_centre)), model.level.widths]
    origins = np.zeros(len(units))
    origins[: int(has_centre)] = model.family(np.zeros(len(layout)))._centre()
    return names, origins, units


def natural(model: Model, coefficients: Array) -> dict[str, Array]:
    """Return draws of the coefficients by name, in their natural units."""
    (names, origins, units), batch = _names_and_units(model), Batch(model, coefficients)
    table = np.hstack([origins + units * batch.slopes, batch.ar, batch.ma])
    return dict(zip(names, table.T.copy(), strict=True))


def from_natural(model: Model, draws: dict[str, Array], count: int) -> Array:
    """Undo `natural`, for `count` draws."""
    names, origins, units = _names_and_units(model)
    table = np.reshape([draws[name] for name in names], (len(names), count)).T.copy()
    slopes, ar = table[:, : len(units)], table[:, len(units) :][:, : model.arima.p]
    slopes[:] = (slopes - origins) / units
    slopes[:, : _intercepts(model)] *= 1 - ar.sum(axis=1, keepdims=True)
    return table


def width_of(beta: Array) -> Array:
    """Return the s for which ``exp(-abs(a / s) ** (2 / (1 + beta)))`` has unit variance."""
    k = (1 + beta) / 2
    return np.exp((special.gammaln(k) - special.gammaln(3 * k)) / 2)


class Target:
    """The likelihood of some rows, integrated over σ under the prior 1 / σ."""

    #: All of a sample is filtered at once, so a thousand points cost a few milliseconds.
    pilot_points = 1024
    oversampling: tuple[int, ...] = (4, 16, 64)

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, self.rows = model, rows
        self.scored = model.scored(~np.isnan(rows.usable()))
        self.nobs = int(np.count_nonzero(self.scored))

    def residuals(self, coefficients: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of draws with their residuals."""
        batch, y = Batch(self.model, coefficients), self.rows.y[self.scored]
        for block, means, _ in batch.filter(self.rows, batch.start()):
            yield block, y - means[:, self.scored]

    def scales(self, norms: Array, beta: Array, u: Array) -> Array:
        """Draw σ. Given the rest, ``(norm / (σ width)) ** (1 / k)`` has a gamma distribution."""
        k = (1 + beta) / 2
        return norms / special.gammaincinv(self.nobs * k, u) ** k / width_of(beta)

    def covariance(self, start: Array) -> Array:
        """Return least squares' covariance, held in where the data say little."""
        nudged = start + 1e-6 * np.eye(len(start) + 1, len(start), -1)
        residuals = np.vstack([block for _, block in self.residuals(nudged)])
        slopes = (residuals[1:] - residuals[0]) / (1e-6 * math.sqrt(np.mean(residuals[0] ** 2)))
        p, _, q = self.model.spec.order
        ridge = np.r_[np.full(len(start) - p - q, 1e-2), np.full(p + q, 4.0)]
        return np.linalg.inv(slopes @ slopes.T + np.diag(ridge))

    def __call__(self, coefficients: Array, beta: Array) -> tuple[Array, Array]:
        """Return the log density up to a constant, and the norm of the residuals, by draw."""
        p, _, q = self.model.spec.order
        _, ar, ma = np.split(coefficients, coefficients.shape[1] - np.array([p + q, q]), axis=1)
        allowed = np.flatnonzero(_stationary(ar) & _stationary(-ma))
        k, n, norms = (1 + beta) / 2, self.nobs, np.full(len(beta), np.inf)
        for block, residuals in self.residuals(coefficients[allowed]):
            draws, sizes = allowed[block], np.abs(residuals)
            largest = sizes.max(axis=1, keepdims=True)  # so that high powers don't overflow
            total = ((sizes / largest) ** (1 / k[draws, None])).sum(axis=1)
            norms[draws] = largest[:, 0] * total ** k[draws]
        constant = special.gammaln(1 + n * k) - n * special.gammaln(1 + k)
        return constant - n * np.log(norms / self.model.level.unit), norms


def _stationary(ar: Array) -> Array:
    """Say which rows have all their partial autocorrelations inside (-1, 1)."""
    inside = np.ones(len(ar), bool)
    while ar.shape[1]:
        inside &= np.abs(ar[:, -1]) < 1
        last = np.where(inside, ar[:, -1], 0.0)[:, None]
        ar = (ar[:, :-1] + last * ar[:, :-1][:, ::-1]) / (1 - last**2)
    return inside
