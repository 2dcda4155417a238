"""Members for small counts: negative binomial smoothers.

The mean is a slow level, times a fast factor that returns to 1, times the effect of the design.
The level is a gamma posterior whose evidence is discounted (Harvey and Fernandes, 1989). The
effects have independent normal posteriors, each updated by one Newton step.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine.noise import Noise
from skng._models.structural.design import StructuralDesign
from skng._models.structural.kernels import WILD
from skng._models.structural.members import Filtered, Members, RunningRange, Stretch
from skng._models.structural.prior import (
    BITS,
    PriorDraws,
    draw_effects,
    draw_seasons,
    pooled_members,
)
from skng._numerics import Array, kernel
from skng._numerics.special import to_bits

#: The rows of a state: the level's gamma shape and rate, the same over the long run, the fast
#: factor, and what was clipped from the last value.
SHAPE, RATE, LONG_SHAPE, LONG_RATE, FACTOR, CLIPPED = range(6)
#: The rows of a model. Its variance is ``mean * (1 + LUMPS + SPREAD * mean)``, given the mean.
DISCOUNT, GAIN, PERSISTENCE, LUMPS, SPREAD = range(5)
#: The level is drawn to its long-run value with the weight of this many sales, so a run of zeros
#: never takes it to nothing.
_PRIOR_SALES = 0.3
_LONG_DISCOUNT = 0.995
#: The level's squared coefficient of variation is at most this.
_MOST_RELATIVE_VARIANCE = 2.0
#: The effect of the design is within this, on logs.
_LARGEST_EFFECT = 4.0
#: A lone value is clipped at this many deviations above its mean, and a few counts more.
_CLIP = 6.0
#: Above this mean, counts are left to the Gaussian members.
LARGEST_MEAN = 2000.0

#: Where a censored count has a log probability below minus this, its tail is lost in rounding.
_FAR_TAIL = 23.0


class CountState(NamedTuple):
    """The smoothers' state, with models on the last axis."""

    levels: Array
    #: The posterior mean and variance of each column's effect.
    effects: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class CountModels:
    """The smoothers' parameters, with models on the last axis."""

    rule: Array
    #: The prior variances of the effects, and those of their shocks.
    initial: Array
    shocks: Array


@lru_cache(maxsize=32)
def draw_count_models(
    size: int, periods: tuple[float, ...], precisions: tuple[float, ...]
) -> CountModels:
    """Return `size` models, with these periods and covariates of these prior precisions."""
    draws = PriorDraws(size)
    rule = [
        1 - draws.log_uniform(0.002, 0.35),
        draws.log_uniform(0.01, 0.6, off=0.2),
        1 - draws.log_uniform(0.01, 0.6),
        draws.log_uniform(0.03, 300),
        draws.log_uniform(0.003, 2, off=0.3),
    ]
    seasons, season_shocks = draw_seasons(draws, periods, (1e-3, 0.5), (1e-5, 3e-3))
    effects, effect_shocks = draw_effects(draws, precisions, (1e-3, 0.3))
    shocks = np.vstack([season_shocks, effect_shocks])
    arrays = np.array(rule), np.vstack([seasons, effects]), shocks
    return CountModels(*(to_bits(array, BITS) for array in arrays))


@dataclass(frozen=True, eq=False)
class CountMembers(Members):
    """Negative binomial smoothers that start near the value `first`."""

    models: CountModels
    first: float
    design: StructuralDesign
    #: The prior means of the effects, if they were pooled.
    pooled: tuple[float, ...] = ()

    def __len__(self) -> int:
        return self.models.rule.shape[1]

    def initial(self) -> CountState:
        start = 2 * [[_PRIOR_SALES], [_PRIOR_SALES / max(self.first, _PRIOR_SALES)]] + [
            [1.0],
            [0.0],
        ]
        initial = self.models.initial
        effects = np.outer(self.pooled or np.zeros(len(initial)), pooled_members(len(self)))
        return CountState(np.repeat(start, len(self), axis=1), effects, initial)

    def advance(self, state: CountState, stretch: Stretch) -> Filtered:
        now = CountState(*(array.copy() for array in state))
        y = np.maximum(stretch.y, 0)
        columns = np.ascontiguousarray(stretch.columns)
        out = np.empty((3, len(y), len(self)))
        _smooth(
            *now, y, stretch.sides.astype(float), columns, self.models.rule, self.models.shocks, out
        )
        # These members are judged one step ahead only.
        return Filtered(now, out[None, :2], out[2, :, None].repeat(2, axis=1))

    def forecast(self, state: CountState, members: Array, columns: Array, steps: Array) -> Array:
        mean, *variances = self._moments(state, members, columns, steps)
        return np.array([mean, sum(variances)])

    def distribution(
        self, members: Array, moments: Array, record: RunningRange, is_count: bool
    ) -> Distribution:
        return NegativeBinomialMixture.of(*moments)

    def paths(
        self,
        state: CountState,
        members: Array,
        columns: Array,
        record: RunningRange,
        noise: Noise,
    ) -> Array:
        """Give each step its forecast distribution, and join the steps by a normal copula.

        Each source of the variance has its share of the copula's scores.
        """
        scores = noise.scores(len(columns))
        rng = noise.rng
        used, picks = np.unique(rng.integers(len(members), size=len(scores)), return_inverse=True)
        mean, *variances = self._moments(state, members[used], columns, np.arange(len(columns)))
        variance = np.sum(variances, axis=0)
        persistence = self.models.rule[PERSISTENCE, members[used]]
        level = rng.standard_normal(len(picks))
        walk, echo = np.zeros((2, len(picks)))
        transient, lasting, slow, fast = np.sqrt(np.array(variances) / variance)
        # The walk and the echo are sums of the same past scores, so they overlap.
        past = np.arange(len(columns))[:, None]
        slow /= np.sqrt(np.maximum(past, 1))
        fast /= np.sqrt((1 - persistence ** (2 * np.maximum(past, 1))) / (1 - persistence**2))
        overlap = 2 * slow * fast * (1 - persistence**past) / (1 - persistence)
        shares = np.array([transient, lasting, slow, fast]) / np.sqrt(1 + overlap)
        z = np.empty(scores.shape)
        for t, score in enumerate(scores.T):
            z[:, t] = (shares[:, t, picks] * [score, level, walk, echo]).sum(axis=0)
            walk = walk + score
            echo = persistence[picks] * echo + score
        return member_counts(mean, variance, picks, z)

    def effects(self, state: CountState, members: Array, level: float) -> tuple[Array, Array]:
        return level * self.design.obeying(state.effects[:, members]), level**2 * state.variances[
            :, members
        ]

    def _moments(self, state: CountState, members: Array, columns: Array, steps: Array) -> Array:
        """Return the mean, and the variances of the noise, today's level, and its two movements."""
        shape, rate, factor = state.levels[[SHAPE, RATE, FACTOR]][:, members]
        discount, gain, persistence, lumps, spread = self.models.rule[:, members]
        h = steps[:, None]
        effect = np.clip(
            columns @ self.design.obeying(state.effects[:, members]),
            -_LARGEST_EFFECT,
            _LARGEST_EFFECT,
        )
        mean = shape / rate * (1 + persistence**h * (factor - 1)) * np.exp(effect)
        mean = np.minimum(mean, LARGEST_MEAN)
        dispersion = 1 + lumps + spread * mean
        relative_variance = np.minimum(
            dispersion / shape + columns**2 @ state.variances[:, members], _MOST_RELATIVE_VARIANCE
        )
        noise = mean * dispersion
        fast = (gain * persistence) ** 2 * (1 - persistence ** (2 * h)) / (1 - persistence**2)
        # The level's random walk stops widening once it has been forgotten many times over.
        slow = (1 - discount) ** 2 * np.minimum(h, 10 / (1 - discount))
        return np.array([mean, noise, mean**2 * relative_variance, noise * slow, noise * fast])


@kernel
def _smooth(
    levels: Array,
    effects: Array,
    variances: Array,
    y: Array,
    sides: Array,
    columns: Array,
    rule: Array,
    shocks: Array,
    out: Array,
) -> None:
    """Move the state over some rows. `out` gets their means, variances and log likelihoods."""
    J, K = effects.shape
    effect = np.empty(K)
    effect_variance = np.empty(K)
    score = np.empty(K)
    information = np.empty(K)
    for t in range(len(y)):
        effect.fill(0.0)
        effect_variance.fill(0.0)
        for j in range(J):
            x = columns[t, j]
            for k in range(K):
                effect[k] += x * effects[j, k]
                effect_variance[k] += x * x * variances[j, k]
        for k in range(K):
            shape = levels[SHAPE, k]
            rate = levels[RATE, k]
            factor = levels[FACTOR, k]
            level = shape / rate
            season = math.exp(min(max(effect[k], -_LARGEST_EFFECT), _LARGEST_EFFECT))
            mean = min(level * factor * season, LARGEST_MEAN)
            dispersion = 1 + rule[LUMPS, k] + rule[SPREAD, k] * mean
            variance = mean * (
                dispersion
                + mean * min(dispersion / shape + effect_variance[k], _MOST_RELATIVE_VARIANCE)
            )
            out[0, t, k] = mean
            out[1, t, k] = variance
            out[2, t, k] = 0.0
            score[k] = information[k] = 0.0
            if not math.isnan(y[t]):
                log_mass, whole = _meet(y[t], sides[t], mean, variance)
                if log_mass < -8:  # wild values are as likely as under the Gaussian members
                    log_mass = max(log_mass, math.log(WILD / (1 + abs(y[t] - mean))))
                out[2, t, k] = log_mass
                limit = mean + _CLIP * (1 + math.sqrt(variance)) + levels[CLIPPED, k]
                value = min(whole, limit)
                levels[CLIPPED, k] = whole - value
                score[k] = (value - mean) * mean / variance
                information[k] = mean * mean / variance
                _learn_level(levels, k, rule[DISCOUNT, k], value, season)
                if rule[GAIN, k]:
                    factor += rule[GAIN, k] * (value - mean) / (level * max(season, 0.3))
                    factor = max(factor, 0.02) * level * levels[RATE, k] / levels[SHAPE, k]
            levels[FACTOR, k] = 1 + rule[PERSISTENCE, k] * (factor - 1)
        for j in range(J):
            x = columns[t, j]
            for k in range(K):
                pull = x * variances[j, k]
                effects[j, k] += pull * score[k]
                variances[j, k] += shocks[j, k] - pull * pull * information[k] / (
                    1 + pull * x * information[k]
                )


@kernel
def _learn_level(levels: Array, k: int, discount: float, value: float, exposure: float) -> None:
    """Discount model k's evidence about its level, and add a value to it."""
    shape = _LONG_DISCOUNT * (levels[LONG_SHAPE, k] - _PRIOR_SALES) + _PRIOR_SALES + value
    rate = _LONG_DISCOUNT * levels[LONG_RATE, k] + exposure
    pull = (1 - discount) * _PRIOR_SALES
    levels[SHAPE, k] = discount * levels[SHAPE, k] + value + pull
    levels[RATE, k] = discount * levels[RATE, k] + exposure + pull * rate / shape
    levels[LONG_SHAPE, k], levels[LONG_RATE, k] = shape, rate


@kernel
def _meet(y: float, side: float, mean: float, variance: float) -> tuple[float, float]:
    """Return the log probability of a count, which may be censored, and the count expected."""
    log_mass = _log_mass(y, mean, variance)
    if side == 0:
        return log_mass, y
    if log_mass < -_FAR_TAIL:
        return (0.0, mean) if (y < mean) == (side > 0) else (log_mass, y)
    p = mean / variance
    size = mean * p / (1 - p)
    mass = math.exp(log_mass)
    below = 0.0
    total = 0.0
    at = mass
    for count in range(int(y), 0, -1):
        mass *= count / ((size + count - 1) * (1 - p))
        below = below + mass
        total = total + (count - 1) * mass
    if side < 0:
        return math.log(below + at), (total + y * at) / (below + at)
    return math.log(1 - below), (mean - total) / (1 - below)


@kernel
def _log_mass(y: float, mean: float, variance: float) -> float:
    """Return the negative binomial's log probability."""
    p = mean / variance
    size = mean * p / (1 - p)
    if y > 20 or y != int(y):
        ways = math.lgamma(y + size) - math.lgamma(size) - math.lgamma(y + 1)
        return ways + size * math.log(p) + y * math.log1p(-p)
    product = 1.0
    for i in range(int(y)):
        product *= (size + i) * (1 - p) / (i + 1)
    return size * math.log(p) + (math.log(product) if y else 0.0)


# ---- The forecast of the count members: an even mixture of negative binomial distributions

#: Probabilities are summed from zero up, so an upper tail smaller than this is lost in rounding.
_SMALLEST_TAIL = 1e-11


@dataclass(frozen=True, eq=False)
class NegativeBinomialMixture(Distribution):
    """Members of equal weight, laid out (row, member), with scipy's parameters."""

    size: Array
    p: Array

    @classmethod
    def of(cls, mean: Array, variance: Array) -> "NegativeBinomialMixture":
        """Return the mixture of members with these moments."""
        p = np.ascontiguousarray(mean / variance)
        return cls(np.ascontiguousarray(mean * p / (1 - p)), p)

    def __len__(self) -> int:
        return len(self.size)

    @property
    def is_count(self) -> bool:
        return True

    def take(self, rows: Array) -> Distribution:
        return NegativeBinomialMixture(self.size[rows], self.p[rows])

    def from_normal(self, z: Array) -> Array:
        wanted = np.minimum(special.ndtr(z - 1e-9), 1 - _SMALLEST_TAIL)
        return np.where(z == np.inf, np.inf, self._walk(wanted, by_count=False))

    def to_normal(self, y: Array) -> Array:
        below = self._walk(np.floor(y), by_count=True)
        below = np.where(below >= 1 - _SMALLEST_TAIL, 1.0, below)
        return np.where(y < 0, -np.inf, special.ndtri(below))

    def log_mass(self, y: Array) -> Array:
        count = np.where(self.is_atom(y) & (y >= 0) & (y < np.inf), y, np.nan)[..., None]
        ways = (
            special.gammaln(count + self.size)
            - special.gammaln(self.size)
            - special.gammaln(count + 1)
        )
        logs = np.nan_to_num(
            ways + self.size * np.log(self.p) + count * np.log1p(-self.p), nan=-np.inf
        )
        return special.logsumexp(logs, axis=-1) - math.log(self.p.shape[1])

    def log_density(self, y: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(y), (len(self),)), -np.inf)

    def mean(self) -> Array:
        return (self.size * (1 - self.p) / self.p).mean(axis=1)

    def variance(self) -> Array:
        means = self.size * (1 - self.p) / self.p
        return (means / self.p).mean(axis=1) + means.var(axis=1)

    def _walk(self, goals: Array, by_count: bool) -> Array:
        goals = goals + np.zeros(len(self))
        by_row = np.ascontiguousarray(goals.reshape(-1, max(len(self), 1)).T)
        out = np.full(by_row.shape, np.nan)
        _walk(self.size, self.p, by_row, np.argsort(by_row, axis=1), by_count, out)
        return out.T.reshape(goals.shape)


def member_counts(mean: Array, variance: Array, picks: Array, z: Array) -> Array:
    """Turn each path's scores into counts of its member. The moments are (step, member)."""
    order, places = np.argsort(picks), np.empty_like(picks)
    places[order] = np.arange(len(picks)) - np.searchsorted(picks[order], picks[order])
    # Each member's paths are stacked, so that one walk serves them all.
    stacked = np.full((places.max() + 1, *mean.T.shape), np.nan)
    stacked[places, picks] = z
    each = NegativeBinomialMixture.of(mean.T.reshape(-1, 1), variance.T.reshape(-1, 1))
    return each.from_normal(stacked.reshape(len(stacked), -1)).reshape(stacked.shape)[places, picks]


@kernel
def _walk(size: Array, p: Array, goals: Array, order: Array, by_count: bool, out: Array) -> None:
    """Sum each row's probabilities from zero up, past its goals in rising `order`.

    A goal is a count, whose cdf is wanted, or else a probability, whose quantile is.
    """
    M = size.shape[1]
    masses, logs = np.empty(M), np.empty(M)
    for row in range(len(size)):
        # A mass is kept as a number and a log factor until it is too large to underflow.
        small, below, count = 0, 0.0, 0
        for m in range(M):
            log_mass = size[row, m] * math.log(p[row, m])
            logs[m] = log_mass if log_mass < -600 else 0.0
            masses[m] = 0.0 if logs[m] else math.exp(log_mass) / M
            small += logs[m] != 0
            below += masses[m]
        for i in order[row]:
            goal = goals[row, i]
            if math.isnan(goal):
                break
            while (count if by_count else below) < goal and below < 1 - _SMALLEST_TAIL:
                share = 1 / (count + 1)
                for m in range(M):
                    masses[m] *= (size[row, m] + count) * (1 - p[row, m]) * share
                for m in range(M if small else 0):
                    if logs[m]:
                        logs[m] += math.log((size[row, m] + count) * (1 - p[row, m]) * share)
                        if logs[m] > -600:
                            masses[m] = math.exp(logs[m]) / M
                            logs[m] = 0.0
                            small = small - 1
                added = 0.0
                for m in range(M):
                    added += masses[m]
                count, below = count + 1, below + added
                if below > 0.999 and added < 1e-18:
                    below = 1.0
            out[row, i] = below if by_count else count
