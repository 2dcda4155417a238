"""Means, variances and CRPS terms of any distribution, by one quadrature over normal scores.

An integral that doesn't settle, as under a log transform over t shocks, is taken between the 1e-4
and 1 - 1e-4 quantiles.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array

#: How far to integrate: the first of these at which the integrand has died away, else the last.
_REACHES = np.array([12.0, 7.0, -special.ndtri(1e-4)])[:, None]
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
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


class _Nodes(NamedTuple):
    """A distribution as weighted values, laid out (node, row)."""

    values: Array
    weights: Array
    #: The probability below each value, counting half of any atom.
    below: Array

    def average(self, integrand: Array) -> Array:
        return (self.weights * integrand).sum(axis=0)


def mean(dist: Integrable) -> Array:
    """Return the mean of each row."""
    return _integrate(dist, 1, lambda nodes, _: nodes.average(nodes.values))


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
) -> Array:
    results = []
    with np.errstate(all="ignore"):
        for rows, part in _chunks(dist):
            y = np.empty(0) if kink is None else kink[rows]
            results.append(integral(_nodes(part, order, y), y))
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


def _nodes(dist: Integrable, order: int, kink: Array) -> _Nodes:
    high = _reach(dist, order)
    low, summed = -high, None
    if dist.is_count:
        summed, low = _counts(dist, high)
        if (low >= np.minimum(high, 7)).all():
            return summed._replace(weights=summed.weights / summed.weights.sum(axis=0))

    cuts = [np.full(len(dist), z) for z in (-3.0, 0.0, 3.0)]
    cuts += [dist.to_normal(kink)] if len(kink) else []
    for atom in dist.atoms_by_row():
        cuts += dist.score_interval(atom)
    edges = np.sort(np.clip([low, *cuts, high], low, high), axis=0)
    half = np.diff(edges, axis=0)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + _POINTS[:, None])).reshape(-1, len(dist))
    weights = (half * _WEIGHTS[:, None]).reshape(z.shape) * np.exp(normal_logpdf(z))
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
