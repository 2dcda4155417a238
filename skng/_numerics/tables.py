"""Tables in place of costly functions: sums of shocks, mixtures and monotone maps."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft, special

from skng._numerics import Array, Numeric, kernel
from skng._numerics.special import normal_logpdf

#: An FFT resolves probabilities down to this score. Beyond it the tails are extended.
_EDGE = 4.5
_CORE = np.linspace(-_EDGE, _EDGE, 721)
_TAIL = np.linspace(_EDGE, 12.5, 41)[1:]

#: A table holds a distribution's quantiles at these normal scores.
SCORES = np.concatenate([-_TAIL[::-1], _CORE, _TAIL])

#: Sums of more terms than this merge those whose weights are close.
_SEPARATE_TERMS = 12


class Shock(Protocol):
    """A continuous distribution of mean 0 and variance 1."""

    def cdf(self, y: Numeric) -> Array: ...

    def from_normal(self, z: Numeric) -> Array: ...


class ShockSums:
    """Tabulates weighted sums of independent copies of one shock, by FFT convolution."""

    def __init__(self, shock: Shock) -> None:
        self.shock = shock
        z = np.linspace(-5.4, 5.4, 2161)
        self.masses = np.exp(normal_logpdf(z))
        self.masses /= self.masses.sum()
        self.nodes = shock.from_normal(z)
        self.quantiles = shock.from_normal(SCORES)
        self.quartile_range = float(np.ptp(np.interp([-0.67, 0.67], z, self.nodes)))

    def table(self, weights: Array) -> Array:
        """Return the quantiles of ``sum(weights * shocks)`` at `SCORES`."""
        sd = math.sqrt(weights @ weights)
        weights = weights[np.abs(weights) > 1e-6 * sd] / sd
        weights = weights[np.argsort(-np.abs(weights), kind="stable")]
        lead = weights[0]
        extremes = (min(weights.min(), 0), max(weights.max(), 0))
        if len(weights) == 1:
            return sd * lead * self.quantiles[:: 1 if lead > 0 else -1]

        reach = np.outer(extremes, self.nodes[[0, -1]])
        low, high = 1.1 * reach.min() - 5.5, 1.1 * reach.max() + 5.5
        cells = min(max(40 * (high - low) / self.quartile_range, 2048), 2**15)
        size = fft.next_fast_len(int(cells), real=True)
        step = (high - low) / size
        edges = low + step * np.arange(size + 1)

        # The largest term enters by its cdf, which keeps the result smooth.
        spectrum = fft.rfft(np.abs(np.diff(self.shock.cdf(edges / lead))))
        for weight, count in _merged(weights[1:]):
            term = fft.rfft(_deposit(self.nodes * (weight / step), self.masses, size))
            spectrum *= term if count == 1 else term**count
        cdf = np.cumsum(np.maximum(fft.irfft(spectrum, size), 0))
        scores = special.ndtri(np.clip(cdf / cdf[-1], 1e-12, 1 - 1e-12))
        table = _with_tails(np.interp(_CORE, scores, edges[1:]), self.quantiles, extremes)
        if 0 in extremes:  # one-signed weights keep any end of the shock's support
            table = np.clip(table, *np.sort(weights.sum() * self.quantiles[[0, -1]]))
        return sd * table


def _merged(weights: Array) -> list[tuple[float, int]]:
    """Return (weight, count) pairs with the same total variance."""
    if len(weights) <= _SEPARATE_TERMS:
        return [(weight, 1) for weight in weights]
    size_class = np.minimum(np.log(abs(weights[0] / weights)) // math.log(1.18), 20).astype(int)
    group = 2 * size_class + (weights < 0)
    counts = np.bincount(group)
    squares = np.bincount(group, weights**2)
    return [
        ((-1) ** g * math.sqrt(squares[g] / counts[g]), int(counts[g]))
        for g in np.flatnonzero(counts)
    ]


@kernel
def _deposit(positions: Array, masses: Array, size: int) -> Array:
    """Spread point masses over a circular grid, keeping their mean and variance exactly."""
    grid = np.zeros(size)
    for i in range(len(positions)):
        node = math.floor(positions[i] + 0.5)
        s = positions[i] - node
        grid[(node - 1) % size] += masses[i] * s * (s - 1) / 2
        grid[node % size] += masses[i] * (1 - s * s)
        grid[(node + 1) % size] += masses[i] * s * (s + 1) / 2
    return grid


def _with_tails(core: Array, quantiles: Array, weights: tuple[float, float]) -> Array:
    """Extend the core as one extreme shock would, under the least and the greatest weight."""
    count = len(_TAIL)
    below = quantiles[count] - quantiles[:count][::-1]
    above = quantiles[-count:] - quantiles[-count - 1]
    lower = np.maximum(weights[1] * below, -weights[0] * above)
    upper = np.maximum(weights[1] * above, -weights[0] * below)
    return np.concatenate([core[0] - lower[::-1], core, core[-1] + upper])


class Lookup(NamedTuple):
    """A standardised distribution, prepared for use in mixtures."""

    cdf: Array
    quantiles: Array

    @classmethod
    def of(cls, shock: Shock) -> "Lookup":
        """Tabulate the cdf against ``u / (1 + |u|)``, which is cheap to index."""
        v = np.linspace(-1, 1, 4097)[1:-1]
        return cls(np.r_[0.0, shock.cdf(v / (1 - np.abs(v))), 1.0, 1.0], shock.from_normal(SCORES))


class Components(NamedTuple):
    """Shifted and scaled copies of one distribution, with their weights in a mixture."""

    dist: Lookup
    means: Array
    deviations: Array
    weights: Array


def mixture_table(parts: Sequence[Components]) -> Array:
    """Return a mixture's quantiles at `SCORES`. The weights of all the parts sum to 1."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and no fit needs it

    beyond = len(_TAIL) - 1
    centre = sum(part.weights @ part.means for part in parts)
    low = min((p.means + p.deviations * p.dist.quantiles[beyond]).min() for p in parts)
    high = max((p.means + p.deviations * p.dist.quantiles[-1 - beyond]).max() for p in parts)
    width = sum(p.weights @ (np.abs(p.means - centre) + p.deviations / 2) for p in parts)
    stretched = np.linspace(
        math.asinh((low - centre) / width), math.asinh((high - centre) / width), 97
    )
    x = centre + width * np.sinh(stretched)
    cdf = sum(
        _mixture_cdf(x, p.dist.cdf, np.array(p.means), 1 / p.deviations, np.array(p.weights))
        for p in parts
    )
    scores = special.ndtri(np.clip(cdf, 1e-10, 1 - 1e-10))
    rising = np.diff(scores) > 1e-9
    keep = np.r_[False, rising]
    keep[rising.argmax()] = True
    curve = PchipInterpolator(scores[keep], stretched[keep])
    core = centre + width * np.sinh(curve(np.clip(_CORE, *scores[keep][[0, -1]])))
    widest = max(parts, key=lambda part: part.dist.quantiles[-1])
    return _with_tails(core, widest.dist.quantiles, (0.0, widest.deviations.max()))


@kernel
def _mixture_cdf(x: Array, table: Array, means: Array, precisions: Array, weights: Array) -> Array:
    half = (len(table) - 2) / 2
    out, positions = np.empty(len(x)), np.empty(len(means))
    for i in range(len(x)):
        for k in range(len(means)):  # a loop of its own, so that its divisions are vectorised
            u = (x[i] - means[k]) * precisions[k]
            position = half + half * u / (1 + abs(u))
            positions[k] = position if position >= 0 else 0.0
        total = 0.0
        for k in range(len(means)):
            node = np.uint32(positions[k])
            below = table[node]
            total += weights[k] * (below + (positions[k] - node) * (table[node + 1] - below))
        out[i] = total
    return out


# ---- Cheap evaluation of a costly monotone function at many points, through a table

Function = Callable[[Array], Array]

#: Nodes for each unit of x, and the fewest points for which that many nodes save work.
_SMOOTH, _MANY = 16, 400
_FINE, _VERY_MANY = 512, 20_000
#: Far below anything that a simulation could show.
_RELATIVE_ERROR = 1e-10


def tabulated(function: Function, x: Array) -> Array:
    """Return ``function(x)``, for a smooth function that varies on a scale of about 1.

    The nodes sit on a fixed lattice, so the result is smooth in `x`, and good to about 1e-9.
    """
    if x.size < _MANY:
        return function(x)
    flat = np.multiply(x, _SMOOTH, dtype=float).ravel()
    low, high = np.fmin.reduce(flat), np.fmax.reduce(flat)
    if not high - low < x.size / 2:
        return function(x)
    nodes = _nodes(low, high)
    table = function(nodes / _SMOOTH)
    if not np.isfinite(table).all():
        return function(x)
    return _interpolate(table, nodes[0], flat).reshape(x.shape)


def checked(function: Function, x: Array, stepped: bool = False) -> Array:
    """Return ``function(x)`` at finite `x`, for a function that may have kinks or jumps.

    The table is tried at the middle of each cell. Where it fails, the function itself is called.
    A `stepped` function is trusted only where it is flat.
    """
    if x.size < _VERY_MANY:
        return function(x)
    flat = np.multiply(x, _FINE, dtype=float).ravel()
    nodes = _nodes(flat.min(), flat.max())
    table = function(nodes / _FINE)
    middles = nodes[2:-3] + 0.5
    if stepped:
        trusted = table[2:-3] == table[3:-2]
    else:
        exact = function(middles / _FINE)
        guess = _interpolate(table, nodes[0], middles)
        with np.errstate(invalid="ignore"):
            trusted = np.abs(guess - exact) <= _RELATIVE_ERROR * np.abs(exact)
    y = _interpolate(table, nodes[0], flat)
    rest = np.isnan(y) if trusted.all() else ~trusted[(flat - nodes[2]).astype(int)] | np.isnan(y)
    if rest.any():
        y[rest] = function(flat[rest] / _FINE)
    return y.reshape(x.shape)


def _nodes(low: float, high: float) -> Array:
    return np.arange(math.floor(low) - 2, math.floor(high) + 4)


@kernel
def _interpolate(table: Array, first: int, x: Array) -> Array:
    """Evaluate the polynomial through the six nearest nodes, never beyond the nearest two."""
    out = np.empty(len(x))
    for i in range(len(x)):
        if math.isnan(x[i]):
            out[i] = np.nan
            continue
        node = math.floor(x[i])
        s = x[i] - node
        k = node - first
        left = (s + 2) * (s + 1)
        middle = s * (s - 1)
        right = (s - 2) * (s - 3)
        value = (1 / 120) * (
            middle * right * (5 * (s + 2) * table[k - 1] - (s + 1) * table[k - 2])
            + 10 * left * right * (s * table[k + 1] - (s - 1) * table[k])
            + left * middle * ((s - 2) * table[k + 3] - 5 * (s - 3) * table[k + 2])
        )
        low = min(table[k], table[k + 1])
        high = max(table[k], table[k + 1])
        out[i] = low if value < low else high if value > high else value
    return out
