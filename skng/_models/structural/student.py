"""The forecast of the Gaussian members: an even mixture of transformed t distributions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine.noise import Noise
from skng._models.structural.kernels import T_SCALE, t_tail
from skng._models.structural.transforms import Modulus
from skng._numerics.jit import kernel
from skng._numerics.normal import normal_score
from skng._numerics.types import Array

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
    n, luck = noise.n_paths, noise.luck
    if not heavy:
        return np.ones(n)
    return T_SCALE * np.sqrt(
        6 / (noise.rng.chisquare(6, n) if luck is None else special.chdtri(6, luck))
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
                    s, odds = s + step, target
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
                centre, width, s, slope = y, min(width, 0.5 / density), 0.0, 2.0
