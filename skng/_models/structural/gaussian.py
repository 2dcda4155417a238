"""Members that are linear and Gaussian under a transform: each model, crossed with each one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.mapped import SUPPORTS, Rounded
from skng._engine.noise import Noise
from skng._models.structural import SETTINGS, kernels
from skng._models.structural.design import Modulus
from skng._models.structural.gains import (
    Covariance,
    compute_gains,
    forecast_variances,
    initial_covariance,
    loadings_of,
)
from skng._models.structural.kernels import (
    BASE,
    DRIFT,
    RECENT,
    SLOPE,
    T_SCALE,
    TERMS,
    USUAL,
    t_tail,
)
from skng._models.structural.members import Filtered, Members, RunningRange, Stretch
from skng._models.structural.prior import Specification, StateSpaceModels, pooled_members
from skng._numerics import Array, kernel
from skng._numerics.special import normal_score

#: The members that stand for that forecast.
_PROBES = slice(3, None, 9)
_ROWS_AT_ONCE = 256


class GaussianState(NamedTuple):
    """Means and memories are laid out (transform, one step or from the origin, term, model)."""

    means: Array
    memory: Array
    covariance: Covariance
    seen: int


@dataclass(frozen=True, eq=False)
class GaussianMembers(Members):
    """Member ``w * len(models) + k`` is model k under transform w."""

    models: StateSpaceModels
    specification: Specification
    #: If not, the models are taken at their word: normal errors, of the scale that was guessed.
    is_robust: bool = True

    def __len__(self) -> int:
        return len(self.specification.transforms) * len(self.models)

    def initial(self) -> GaussianState:
        models = self.models
        transforms, first = (self.specification.transforms, self.specification.first)
        means = np.zeros((len(transforms), 2, *models.initial.shape))
        means[:, :, BASE] = np.reshape([w.encode(first) for w in transforms], (-1, 1, 1))
        if self.specification.pooled:
            # An effect on logs is a share of the level. A real series has its spread instead.
            _, level, spread = transforms[0]
            size = spread if self.specification.support == "real" else max(level, spread / 2)
            level = level if self.specification.support == "real" else size
            sizes = np.array([size * transform.slope(level) for transform in transforms])
            pooled = np.outer(self.specification.pooled, pooled_members(len(models)))
            means[:, :, TERMS:] = sizes[:, None, None, None] * pooled
        memory = np.zeros((len(transforms), 2, kernels.MEMORIES, len(models)))
        memory[:, :, [RECENT, USUAL]] = (
            np.reshape(self.specification.changes, (-1, 1, 1, 1)) / models.change
        )
        return GaussianState(means, memory, initial_covariance(models), 0)

    def advance(self, state: GaussianState, stretch: Stretch) -> Filtered:
        y, sides, columns, steps, span, keeps_moments = stretch
        models, specification = self.models, self.specification
        seen, loadings = ~np.isnan(y), loadings_of(columns)
        gains = state.covariance.after(
            models, loadings, seen, specification.design.extra_variance(columns), steps, span
        )
        is_first = state.seen + np.cumsum(seen) - seen == 0
        variances = gains.variances
        if not state.seen:
            variances = np.where(
                is_first[:, None], SETTINGS.first_width**2 * models.change, variances
            )
        ends = np.where(is_first, y, intervals(y, sides, specification.support))
        values = np.where(seen, y, specification.first)
        prior_count = (
            1.0 if self.is_robust else np.inf
        )  # the errors that the guessed scale is worth
        means, memory = state.means.copy(), state.memory.copy()
        out = np.empty((2, 3, len(y), len(models)))
        shape = (len(y), 2, len(means), len(models))
        logs = np.empty(shape)
        moments = []
        for w, transform in enumerate(specification.transforms):
            slope = transform.slope(values)
            rows = np.vstack([transform.encode(ends), (specification.resolution * slope) ** 2 / 12])
            kernels.filter_means(
                *(means[w], memory[w], float(state.seen), prior_count, rows, steps, loadings),
                *(gains.gains, variances, models.persistence, models.rule, self.is_robust, out),
            )
            jacobian = np.where(ends[0] == ends[1], slope, 1.0)[:, None, None]
            np.multiply(out[:, 2].swapaxes(0, 1), jacobian, out=logs[:, :, w])
            moments += [out[0, :2].copy()] if keeps_moments else []
        np.log(np.maximum(logs, 1e-300, out=logs), out=logs)
        after = GaussianState(means, memory, gains.covariance, state.seen + int(seen.sum()))
        return Filtered(after, np.array(moments), logs.reshape(len(y), 2, -1))

    def forecast(self, state: GaussianState, members: Array, columns: Array, steps: Array) -> Array:
        kinds, numbers = np.divmod(members, len(self.models))
        models, P, places = self._distinct(state, numbers)
        design = self.specification.design
        unsigned = np.where(design.is_signed, 0.0, columns) if design.signs else columns
        variances, reach = forecast_variances(P, models, loadings_of(unsigned), steps)
        variances += design.extra_variance(columns)[:, None]
        x = state.means[kinds, 0, :, numbers].T
        memory = state.memory[kinds, 0, :, numbers].T
        loc = (reach[:, :, places] * x[:TERMS]).sum(axis=1) + columns @ design.obeying(x[TERMS:])
        variances = (
            variances[:, places] if state.seen else SETTINGS.first_width**2 * models.change[places]
        )
        rule = models.rule[:, places]
        fading = (1 - kernels.FADING * rule[kernels.RECENT_RATE]) ** steps[:, None]
        scale = memory[USUAL] + rule[kernels.RECENT_SHARE] * fading * (
            memory[RECENT] - memory[USUAL]
        )
        return np.array([loc, np.sqrt(scale * variances)])

    def distribution(
        self, members: Array, moments: Array, record: RunningRange, is_count: bool
    ) -> Distribution:
        kinds = members // len(self.models)
        loc, deviation = moments
        deviation = self._widened(kinds, loc, deviation, record, _scale_factors(loc.shape[1]))
        transforms = self.specification.transforms
        reach = self._reach(record, kinds[:, _PROBES], loc[:, _PROBES])
        mixture = StudentMixture(transforms, kinds, loc, deviation, reach, self.is_robust)
        return Rounded(mixture) if is_count else mixture

    def paths(
        self,
        state: GaussianState,
        members: Array,
        columns: Array,
        record: RunningRange,
        noise: Noise,
    ) -> Array:
        # A block of long paths has few of them, so only the members that they pick are forecast.
        picks = noise.rng.integers(len(members), size=noise.n_paths)
        used, picks = np.unique(picks, return_inverse=True)
        kinds, numbers = np.divmod(members[used], len(self.models))
        loc, deviation = self.forecast(state, members[used], columns, np.arange(len(columns)))
        deviation = self._widened(
            kinds, loc, deviation, record, _scale_factors(len(members))[:, used]
        )
        z = self._correlate(state, numbers[picks], columns, noise.scores(len(columns)))
        z *= tail_factors(noise, self.is_robust)[:, None]
        z *= deviation.T[picks]
        z += loc.T[picks]
        probes = members[_PROBES]
        middles = self.forecast(state, probes, columns, np.arange(len(columns)))[0]
        for w, reach in enumerate(self._reach(record, probes // len(self.models), middles).T):
            is_under = kinds[picks] == w
            z[is_under] = self.specification.transforms[w].decode(z[is_under], reach)
        return z

    def effects(self, state: GaussianState, members: Array, level: float) -> tuple[Array, Array]:
        kinds, numbers = np.divmod(members, len(self.models))
        slopes = np.array([transform.slope(level) for transform in self.specification.transforms])[
            kinds
        ]
        variances = (
            np.diagonal(state.covariance.P)[numbers, TERMS:].T
            * state.memory[kinds, 0, USUAL, numbers]
        )
        effects = self.specification.design.obeying(state.means[kinds, 0, TERMS:, numbers].T)
        return effects / slopes, variances / slopes**2

    def _distinct(
        self, state: GaussianState, numbers: Array
    ) -> tuple[StateSpaceModels, Array, Array]:
        """Return each of some models once, ready to forecast, with its covariance and its place."""
        distinct, places = np.unique(numbers, return_inverse=True)
        models = self.models.take(distinct)
        if self.is_robust:
            models.persistence[[SLOPE, DRIFT]] *= 1 - 1 / (2 + (state.seen / SETTINGS.glimpse) ** 2)
        return models, np.take(state.covariance.P, distinct, axis=-1), places

    def _correlate(
        self, state: GaussianState, numbers: Array, columns: Array, scores: Array
    ) -> Array:
        """Turn independent scores into each path's standardised errors, by filtering them."""
        models, P, places = self._distinct(state, numbers)
        loadings = loadings_of(columns)
        extra_variance = self.specification.design.extra_variance(columns)
        steps = np.arange(len(columns))
        spreads = np.sqrt(
            forecast_variances(P, models, loadings, steps)[0] + extra_variance[:, None]
        )
        x = np.zeros((len(P), len(scores)))
        errors = np.empty(scores.shape)
        persistence = np.take(models.persistence, places, axis=1)
        for start in range(0, len(columns), _ROWS_AT_ONCE):
            block, added = (
                by_row[start : start + _ROWS_AT_ONCE] for by_row in (loadings, extra_variance)
            )
            gains, variances = compute_gains(P, models, block, np.ones(len(block), bool), added)
            for t, (z, gain, f) in enumerate(zip(block, gains, variances, strict=True), start):
                shock = scores[:, t] * np.sqrt(f)[places]
                errors[:, t] = (z @ x + shock) / spreads[t, places]
                x += gain[:, places] * shock
                kernels.move(x, persistence)
        return errors

    def _reach(self, record: RunningRange, kinds: Array, loc: Array) -> Array:
        """Return how far each row follows each transform, given a few members' forecasts."""
        origins = np.array([transform.origin for transform in self.specification.transforms])
        ends = np.where(record.seen, [record.least, record.greatest], self.specification.first)
        seconds = np.array([record.second_least, record.second_greatest])
        furthest, next_ = (
            np.abs(pair[:, :, None] - origins).max(axis=0) for pair in (ends, seconds)
        )
        reach = SETTINGS.reach * np.fmin(
            furthest, SETTINGS.lone_record * np.where(next_ > 0, next_, np.inf)
        )
        if self.specification.support in ("real", "unit"):
            return reach
        by_transform = [
            transform.decode(loc, reach[:, [w]])
            for w, transform in enumerate(self.specification.transforms)
        ]
        middle = np.sort(np.choose(kinds, by_transform), axis=1)[:, loc.shape[1] // 2]
        means = (
            SETTINGS.short_reach
            * np.maximum(record.seen / SETTINGS.short_record, 1) ** SETTINGS.reach_power
        )
        usual = means * record.total / np.maximum(record.seen, 1)
        return np.minimum(
            reach,
            np.where(usual > 0, np.maximum(usual, SETTINGS.past_the_forecast * middle), np.inf)[
                :, None
            ],
        )

    def _widened(
        self, kinds: Array, loc: Array, deviation: Array, record: RunningRange, factors: Array
    ) -> Array:
        """Allow for the scale being an estimate, and for the resolution of y."""
        if self.is_robust:
            # About half of the errors go into choosing the model, and the rest into its scale.
            counts = np.clip(record.seen / 2, SETTINGS.fewest_errors, SETTINGS.most_errors).astype(
                int
            )
            widths = np.interp(np.c_[record.seen], SETTINGS.handful, SETTINGS.handful_widths)
            deviation = deviation * factors[counts] * widths
        power, _, unit = np.array(self.specification.transforms).T[:, kinds]
        # The transform's slope at the forecast, from z: it is 1 / (1 + u) ** (1 - power).
        logs = np.where(
            power, np.log1p(power * np.abs(loc)) / np.where(power, power, 1), np.abs(loc)
        )
        blur = np.exp((power - 1) * logs) * (self.specification.resolution / unit / np.sqrt(12))
        return np.maximum(deviation, blur + 1e-100)


def intervals(y: Array, sides: Array, support: str) -> Array:
    """Return the ends of the interval of each value. One on a bound stands for all beyond it."""
    lower, upper = SUPPORTS[support]
    half = 0.5 * (support == "count")
    low = np.where((y == lower) | (sides < 0), -np.inf, y - half)
    high = np.where((y == upper) | (sides > 0), np.inf, y + half)
    return np.where(np.isnan(y), y, [low, high])


@lru_cache(maxsize=4)
def _scale_factors(size: int) -> Array:
    """Return, for each count of errors, even draws of a scale over its estimate, well shuffled."""
    order = np.argsort(np.arange(size) * (np.sqrt(5) - 1) / 2 % 1).argsort()
    counts = np.maximum(np.arange(SETTINGS.most_errors + 1), 1)[:, None]
    return SETTINGS.narrowing * np.sqrt(counts / special.chdtri(counts, (order + 0.5) / size))


# ---- The forecast of the Gaussian members: an even mixture of transformed t distributions

_MOST_ITERATIONS = 200
#: The limit of the asinh in which quantiles are sought.
_FURTHEST = 300.0
#: Scores are kept within this, beyond which the squares of t's quantiles overflow.
_MAX_SCORE = 26.0


@dataclass(frozen=True, eq=False)
class StudentMixture(Distribution):
    """Members of equal weight, laid out (row, member). Each is t, or normal, under a transform."""

    transforms: tuple[Modulus, ...]
    #: Each member's transform, and its mean and deviation under it.
    kinds: Array
    loc: Array
    deviation: Array
    #: Laid out (row, transform): see `Modulus.decode`.
    reach: Array
    heavy: bool = True

    def __len__(self) -> int:
        return len(self.loc)

    def take(self, rows: Array) -> Distribution:
        names = ("kinds", "loc", "deviation", "reach")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def from_normal(self, z: Array) -> Array:
        y = self._apply(_quantiles, np.clip(z, -_MAX_SCORE, _MAX_SCORE), 1)[0]
        return np.where(np.isinf(z), z, y)

    def to_normal(self, y: Array) -> Array:
        below, above, _ = self._apply(_probabilities, y, 3)
        return np.where(np.isfinite(y), normal_score(below, above), y)

    def log_density(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._apply(_probabilities, y, 3)[2])

    def _apply(self, function: Callable[..., None], values: Array, results: int) -> Array:
        values = values + np.zeros(len(self))
        flat = np.ascontiguousarray(values.reshape(-1, max(len(self), 1)))
        out = np.empty((results, *flat.shape))
        sharpness = 1 / (self.deviation * (T_SCALE if self.heavy else 1.0))
        members = self.kinds, np.ascontiguousarray(self.loc), np.ascontiguousarray(sharpness)
        function(flat, np.array(self.transforms), self.reach, *members, self.heavy, out)
        return out.reshape(results, *values.shape)


def tail_factors(noise: Noise, heavy: bool) -> Array:
    """Draw the factors that turn normal errors into those of a `StudentMixture`."""
    n, mixing = noise.n_paths, noise.mixing
    if not heavy:
        return np.ones(n)
    return T_SCALE * np.sqrt(
        6 / (noise.rng.chisquare(6, n) if mixing is None else special.chdtri(6, mixing))
    )


@kernel
def _evaluate(
    y: float,
    transforms: Array,
    reach: Array,
    kinds: Array,
    loc: Array,
    sharpness: Array,
    heavy: bool,
    work: Array,
) -> tuple[float, float, float]:
    """Return one row's probabilities below and above `y`, and its density there."""
    M = len(loc)
    t, slopes, tails = work[0], work[1], work[2]
    kind, z, slope = -1, 0.0, 0.0
    for m in range(M):
        if kinds[m] != kind:
            kind = kinds[m]
            power, unit = transforms[kind, 0], transforms[kind, 2]
            z = (y - transforms[kind, 1]) / unit
            slope = 1 / unit
            z = min(max(z, -1e100), 1e100)
            if power != 1:
                u = min(abs(z), reach[kind] / unit)
                logs = math.log1p(u)
                curved = math.expm1(power * logs) / power if power else logs
                tangent = (1 + power * curved) / (1 + u)
                z = math.copysign(curved + (abs(z) - u) * tangent, z)
                slope = tangent / unit
        t[m] = (z - loc[m]) * sharpness[m]
        slopes[m] = slope * sharpness[m]
    if heavy:
        for m in range(M):
            tails[m], height = t_tail(t[m])
            slopes[m] *= height
    else:
        for m in range(M):
            tails[m] = math.erfc(abs(t[m]) / math.sqrt(2)) / 2
            slopes[m] *= math.exp(-t[m] * t[m] / 2) / math.sqrt(2 * math.pi)
    below = above = density = 0.0
    for m in range(M):
        below += tails[m] if t[m] < 0 else 1 - tails[m]
        above += 1 - tails[m] if t[m] < 0 else tails[m]
        density += slopes[m]
    return below / M, above / M, density / M


@kernel
def _probabilities(
    y: Array,
    transforms: Array,
    reach: Array,
    kinds: Array,
    loc: Array,
    sharpness: Array,
    heavy: bool,
    out: Array,
) -> None:
    work = np.empty((3, loc.shape[1]))
    for row in range(len(loc)):
        for i in range(len(y)):
            out[0, i, row], out[1, i, row], out[2, i, row] = _evaluate(
                y[i, row], transforms, reach[row], kinds[row], loc[row], sharpness[row], heavy, work
            )


@kernel
def _quantiles(
    z: Array,
    transforms: Array,
    reach: Array,
    kinds: Array,
    loc: Array,
    sharpness: Array,
    heavy: bool,
    out: Array,
) -> None:
    """Solve by Newton's method within a bracket, starting from the last quantile found.

    The steps are in ``asinh((y - centre) / width)``, in which the log odds are nearly a line.
    """
    work = np.empty((3, loc.shape[1]))
    centre = transforms[0, 1]
    for row in range(len(loc)):
        width = transforms[0, 2] / sharpness[row, 0] if kinds[row, 0] == 0 else transforms[0, 2]
        s = odds = slope = 0.0
        for i in range(-1, len(z)):
            # The median comes first. It sets the centre, and the density there sets the width.
            score = z[i, row] / math.sqrt(2) if i >= 0 else 0.0
            if math.isnan(score):
                out[0, i, row] = math.nan
                continue
            target = math.log(math.erfc(-score) / math.erfc(score))
            s = min(max(s + (target - odds) / slope, -40.0), 40.0) if 1e-3 < slope < math.inf else s
            low, high, density = -_FURTHEST, _FURTHEST, 0.0
            for _ in range(_MOST_ITERATIONS):
                offset = width * math.sinh(s)
                below, above, density = _evaluate(
                    centre + offset,
                    transforms,
                    reach[row],
                    kinds[row],
                    loc[row],
                    sharpness[row],
                    heavy,
                    work,
                )
                odds = math.log(below / above)
                slope = density * math.hypot(width, offset) / (below * above)
                low, high = (s, high) if odds < target else (low, s)
                step = (target - odds) / slope
                if abs(odds - target) < 1e-5 and low <= s + step <= high:
                    s = s + step
                    odds = target
                    break
                if low < s + step < high and abs(step) < min(0.7 * (high - low), 3 + abs(s)):
                    s += step
                else:
                    s = min(max((low + high) / 2, s - 3 - abs(s)), s + 3 + abs(s))
                if (high - low) * math.hypot(width, offset) <= 4e-16 * abs(centre + offset):
                    break
            y = centre + width * math.sinh(s)
            if i >= 0:
                out[0, i, row] = y
            else:
                centre = y
                width = min(width, 0.5 / density)
                s = 0.0
                slope = 2.0
