"""The forecast of the Gaussian members: an even mixture of transformed t distributions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skng._core.prediction.distributions import Distribution
from skng._core.structural.kernels import T_SCALE, t_tail
from skng._core.structural.transforms import Modulus
from skng._numerics.jit import kernel
from skng._numerics.normal import normal_score
from skng._numerics.types import Array

_MOST_ITERATIONS = 300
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


def tail_factors(n: int, heavy: bool, rng: np.random.Generator) -> Array:
    """Draw the factors that turn normal errors into those of a `StudentMixture`."""
    return T_SCALE * np.sqrt(6 / rng.chisquare(6, n)) if heavy else np.ones(n)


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
            z, slope = (y - transforms[kind, 1]) / unit, 1 / unit
            z = min(max(z, -1e100), 1e100)
            if power != 1:
                u = min(abs(z), reach[kind] / unit)
                logs = math.log1p(u)
                curved = math.expm1(power * logs) / power if power else logs
                tangent = (1 + power * curved) / (1 + u)
                z, slope = math.copysign(curved + (abs(z) - u) * tangent, z), tangent / unit
        t[m], slopes[m] = (z - loc[m]) * sharpness[m], slope * sharpness[m]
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
    """Solve by Newton's method on the log odds, within a bracket, from the last quantile found."""
    work = np.empty((3, loc.shape[1]))
    y, stride = transforms[0, 1], transforms[0, 2]
    for row in range(len(loc)):
        for i in range(len(z)):
            score = z[i, row] / math.sqrt(2)
            target = math.log(math.erfc(-score) / math.erfc(score))
            low, high, leap = -math.inf, math.inf, stride
            if i == 0:
                y = transforms[0, 1]
            for _ in range(_MOST_ITERATIONS):
                below, above, density = _evaluate(
                    y, transforms, reach[row], kinds[row], loc[row], sharpness[row], heavy, work
                )
                miss = math.log(below / above) - target
                low, high = (y, high) if miss < 0 else (low, y)
                step = -miss * below * above / density
                if abs(miss) < 1e-6 and low <= y + step <= high:
                    y += step
                    break
                if math.isinf(high - low):
                    y += step if abs(step) < leap else math.copysign(leap, -miss)
                    leap *= 4
                elif low < y + step < high and abs(step) < 0.7 * (high - low):
                    y += step
                else:
                    y = (low + high) / 2
                if high - low <= 4e-16 * abs(y):
                    break
            out[0, i, row] = y if score == score else math.nan
            y = y if abs(score) < 4 else transforms[0, 1]
