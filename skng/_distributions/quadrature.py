"""Means, variances and CRPS terms of any distribution, by one quadrature over normal scores.

An integral that doesn't settle, as under a log transform over t shocks, is taken between the 1e-4
and 1 - 1e-4 quantiles. Means are asked for most, so they have shortcuts, each with its own check.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special

from skng._numerics import Array
from skng._numerics.special import normal_logpdf

#: How far to integrate: the first of these at which the integrand has died away, else the last.
_REACHES = np.array([12.0, 7.0, -special.ndtri(1e-4)])[:, None]
#: Scores at which a quantile function is expanded in Hermite polynomials.
_DEGREES = np.arange(16)
_HERMITE_SCORES, _HERMITE_WEIGHTS = hermite_e.hermegauss(len(_DEGREES))
_HERMITE_TERMS = hermite_e.hermevander(_HERMITE_SCORES, _DEGREES[-1]).T * _HERMITE_WEIGHTS
_HERMITE_TERMS /= np.sqrt(2 * np.pi * special.factorial(_DEGREES))[:, None]
#: If the terms fall geometrically, the mean's error is about the square of the last ones' share.
_LAST_TERMS, _FALL = 1e-4, 0.03
#: Counts are summed one by one, up to this many; the quadrature takes any beyond.
_SUMMED_COUNTS = 600
#: Keeps the arrays of nodes within a few megabytes.
_ROWS_AT_ONCE = 1000


class Integrable(Protocol):
    """The part of a `Distribution` that the quadrature needs."""

    @property
    def is_count(self) -> bool: ...

    def atoms_by_row(self) -> list[Array]: ...

    def __len__(self) -> int: ...

    def take(self, rows: Array) -> "Integrable": ...

    def from_normal(self, z: Array) -> Array: ...

    def to_normal(self, y: Array) -> Array: ...

    def score_interval(self, y: Array) -> tuple[Array, Array]: ...


class _Rule(NamedTuple):
    """How finely to integrate."""

    #: Gauss-Legendre points and weights for each stretch between cuts.
    points: Array
    weights: Array
    #: The stretches are cut at 0, and at this score on either side.
    cut: float
    #: How far to integrate, if the tails are known to have died away by then.
    reach: float | None = None


_FINE = _Rule(*legendre.leggauss(32), 3.0)
_COARSE = _Rule(*legendre.leggauss(5), 2.2, 5.2)


class _Nodes(NamedTuple):
    """A distribution as weighted values, laid out (node, row)."""

    values: Array
    weights: Array
    #: The probability below each value, counting half of any atom.
    below: Array

    def average(self, integrand: Array) -> Array:
        return (self.weights * integrand).sum(axis=0)


def mean(dist: Integrable, may_be_smooth: bool = False) -> Array:
    """Return the mean of each row. Quantiles that `may_be_smooth` in the score need few nodes."""
    means = np.full(len(dist), np.nan)
    if dist.is_count or may_be_smooth:
        shortcut = _summed_mean if dist.is_count else _smooth_mean
        with np.errstate(all="ignore"):
            means = np.concatenate([shortcut(part) for _, part in _chunks(dist)])
    if len(left := np.flatnonzero(~np.isfinite(means))):
        rest = dist if len(left) == len(dist) else dist.take(left)
        means[left] = _integrate(rest, 1, _average)
    return means


def coarse_mean(dist: Integrable) -> Array:
    """Return the mean to about 0.1% of a deviation, if its tails are as light as Student's t(5)."""
    return _integrate(dist, 1, _average, rule=_COARSE)


def _average(nodes: _Nodes, _: Array) -> Array:
    return nodes.average(nodes.values)


def _smooth_mean(dist: Integrable) -> Array:
    """Return the mean where a few Hermite polynomials give the quantiles, and otherwise NaN."""
    values = dist.from_normal(_HERMITE_SCORES[:, None])
    half = len(values) // 2
    terms = _HERMITE_TERMS @ (values - values[half])
    middle = np.abs(terms[half - 1 : half + 1]).max(axis=0)
    last = np.abs(terms[-2:]).max(axis=0)
    is_close = last <= np.clip(_FALL * middle, 1e-7 * terms[1], _LAST_TERMS * terms[1])
    return np.where(is_close, values[half] + terms[0], np.nan)


def _summed_mean(dist: Integrable) -> Array:
    """Add up the chances of exceeding each count, or return NaN if the counts are too many.

    Where those chances leave 1 smoothly, one count in each third of a deviation gives the sum.
    """
    first, rare, low, middle, last = dist.from_normal(np.array([[-5.5], [-3], [-1], [0], [5.5]]))
    stride = np.maximum(np.minimum((middle - low) // 3, (rare - first) // 2), 1)
    if not (n := ((last - first) / stride).max() + 1) < _SUMMED_COUNTS:
        return np.full(len(dist), np.nan)
    chances = special.ndtr(-dist.to_normal(first + stride * np.arange(int(n))[:, None]))
    return first + stride * chances.sum(axis=0) - (stride - 1) / 2 * chances[0]


def variance(dist: Integrable) -> Array:
    """Return the variance of each row."""

    def integral(nodes: _Nodes, _: Array) -> Array:
        return nodes.average((nodes.values - nodes.average(nodes.values)) ** 2)

    return _integrate(dist, 2, integral)


def distance(dist: Integrable, y: Array) -> Array:
    """Return ``E|Y - y|`` for each row."""
    return _integrate(dist, 1, lambda nodes, y: nodes.average(np.abs(nodes.values - y)), y)


def self_distance(dist: Integrable) -> Array:
    """Return ``E|Y - Y'|`` for each row."""

    def integral(nodes: _Nodes, _: Array) -> Array:
        centred = nodes.values - nodes.average(nodes.values)
        return np.maximum(4 * nodes.average(centred * (nodes.below - 0.5)), 0)

    return _integrate(dist, 1, integral)


def _integrate(
    dist: Integrable,
    order: int,
    integral: Callable[[_Nodes, Array], Array],
    kink: Array | None = None,
    rule: _Rule = _FINE,
) -> Array:
    results = []
    with np.errstate(all="ignore"):
        for rows, part in _chunks(dist):
            y = np.empty(0) if kink is None else kink[rows]
            results.append(integral(_nodes(part, order, y, rule), y))
    return np.concatenate(results)


def _chunks(dist: Integrable) -> Iterator[tuple[Array, Integrable]]:
    for start in range(0, len(dist), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(dist)))
        yield rows, dist if len(rows) == len(dist) else dist.take(rows)


def _reach(dist: Integrable, order: int) -> Array:
    """Return the score up to which each row's moment is integrated."""
    low, middle, high = np.split(dist.from_normal(np.vstack([-_REACHES, 0, _REACHES])), [3, 4])
    size = np.maximum(high - middle, middle - low) + dist.is_count
    integrand = order * np.log(size) + normal_logpdf(_REACHES)
    settled = (integrand < integrand[-1] - 1) | (size[-1] == 0)
    settled[0] &= integrand[0] <= integrand[1]
    settled[-1] = True
    return _REACHES[settled.argmax(axis=0), 0]


def _nodes(dist: Integrable, order: int, kink: Array, rule: _Rule) -> _Nodes:
    high = np.full(len(dist), rule.reach) if rule.reach else _reach(dist, order)
    low, summed = -high, None
    if dist.is_count:
        summed, low = _counts(dist, high)
        if (low >= np.minimum(high, 7)).all():
            return summed._replace(weights=summed.weights / summed.weights.sum(axis=0))

    cuts = [np.full(len(dist), z) for z in (-rule.cut, 0.0, rule.cut)]
    cuts += [dist.to_normal(kink)] if len(kink) else []
    for atom in dist.atoms_by_row():
        below, at = dist.score_interval(atom)
        cuts += below, at
        if summed is None and (below == -np.inf).all():  # a floor needs only one node
            low = np.clip(at, low, high)
            summed = _Nodes(*np.array([[atom], [special.ndtr(low)], [special.ndtr(low) / 2]]))
    edges = np.sort(np.clip([low, *cuts, high], low, high), axis=0)
    edges = edges[np.append(np.diff(edges, axis=0).any(axis=1), True)]
    edges = edges if len(edges) > 1 else np.array([low, high])
    half = np.diff(edges, axis=0)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + rule.points[:, None])).reshape(-1, len(dist))
    weights = (half * rule.weights[:, None]).reshape(z.shape) * np.exp(normal_logpdf(z))
    nodes = _Nodes(dist.from_normal(z), weights, special.ndtr(z))
    if summed is not None:
        nodes = _Nodes(*map(np.vstack, zip(summed, nodes, strict=True)))
    return nodes._replace(weights=nodes.weights / nodes.weights.sum(axis=0))


def _counts(dist: Integrable, reach: Array) -> tuple[_Nodes, Array]:
    """Return the lowest counts with their masses, and the score at which they end."""
    first, last = dist.from_normal(np.minimum(reach, 7.1) * np.array([[-1], [1]]))
    values = first + np.arange(int(min((last - first).max() + 1, _SUMMED_COUNTS)))[:, None]
    scores = np.minimum(dist.to_normal(values), reach)
    cdf = special.ndtr(np.vstack([-reach, scores]))
    return _Nodes(values, np.diff(cdf, axis=0), (cdf[1:] + cdf[:-1]) / 2), scores[-1]
