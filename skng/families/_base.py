"""What every family offers, and the general forms that most of them take."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy import fft, special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng._numerics.special import MAX_SCORE

#: Arguments of ``exp`` are held within this, so that results stay finite and positive.
MAX_LOG = 700.0


def bounded_exp(w: Numeric) -> Array:
    """Return ``exp(w)``, never 0 or infinite."""
    return np.exp(np.minimum(np.maximum(w, -MAX_LOG), MAX_LOG))


def spread_of(y: Array) -> float:
    """Return the standard deviation, with a floor that follows the data's units."""
    mean = y.sum() / len(y)
    centred = y - mean
    return max(math.sqrt(centred @ centred / len(y)), 1e-10 * abs(mean)) or 1.0


def skewness_and_kurtosis(y: Array) -> tuple[float, float]:
    """Return the sample skewness and excess kurtosis."""
    u = (y - y.mean()) / spread_of(y)
    squares = u * u
    return float(squares @ u) / len(u), float(squares @ squares) / len(u) - 3


@dataclass
class Family(ABC):
    """A family of distributions. A parameter that is None is estimated; a number fixes it.

    Once every parameter is a number, the object is one distribution, with scipy's method names.
    Parameters may also be arrays, which broadcast.
    """

    #: The string that stands for the family in `marginal` or `innovations`.
    name: ClassVar[str]
    #: The parameter that seasons, trend and covariates move.
    level: ClassVar[str] = "loc"
    #: The shape parameters, and the ranges in which they are estimated.
    shapes: ClassVar[dict[str, Domain]] = {}
    #: Whether it is a distribution on 0, 1, 2, ...
    discrete: ClassVar[bool] = False

    # ---- the distribution

    @abstractmethod
    def logpdf(self, y: Numeric) -> Array:
        """Return the log density, or the log mass for a count family."""

    @abstractmethod
    def cdf(self, y: Numeric) -> Array:
        """Return the probability of at most `y`."""

    @abstractmethod
    def sf(self, y: Numeric) -> Array:
        """Return the probability of more than `y`."""

    @abstractmethod
    def ppf(self, p: Numeric) -> Array:
        """Return the quantile that has probability `p` below it."""

    @abstractmethod
    def isf(self, p: Numeric) -> Array:
        """Return the quantile that has probability `p` above it."""

    def pdf(self, y: Numeric) -> Array:
        """Return the density, or the mass for a count family."""
        return np.exp(self.logpdf(y))

    def to_normal(self, y: Numeric) -> Array:
        """Return the normal score ``Φ⁻¹(F(y))``, accurate in both tails."""
        z = np.asarray(special.ndtri(self.cdf(y)))
        upper = z > 2.5
        if upper.any():
            far = y[upper] if np.shape(y) == z.shape and z.ndim else _pick(y, upper)
            z[upper] = -special.ndtri(self._masked(upper).sf(far))
        return z

    def from_normal(self, z: Numeric) -> Array:
        """Return the value ``F⁻¹(Φ(z))`` that has a normal score, accurate in both tails."""
        z = np.clip(z, -MAX_SCORE, MAX_SCORE)
        y = np.asarray(self.ppf(special.ndtr(np.minimum(z, 3.0))))
        upper = np.broadcast_to(z > 3.0, y.shape)
        if upper.any():
            y[upper] = self._masked(upper).isf(special.ndtr(-_pick(z, upper)))
        return y

    def tail_index(self) -> float:
        """Return the order from which moments are infinite."""
        return math.inf

    # ---- parameters

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name, as scikit-learn expects."""
        return dict(vars(self))

    def set_params(self, **params: Any) -> Self:
        """Set parameters in place, as scikit-learn expects."""
        if unknown := sorted(set(params) - set(vars(self))):
            raise ValueError(
                f"{type(self).__name__} has no parameter {unknown[0]!r}. Use {list(vars(self))}."
            )
        vars(self).update(params)
        return self

    def replace(self, **params: Any) -> Self:
        """Return a copy with some parameters changed."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | params
        return twin

    def _parameters(self) -> dict[str, Any]:
        return vars(self)

    def _free(self) -> list[str]:
        return [name for name, value in self._parameters().items() if value is None]

    def _take(self, rows: Array | slice) -> Self:
        """Return the family at some of the times over which its parameters vary."""
        return self.replace(**{k: v[rows] for k, v in vars(self).items() if _varies(v)})

    def _masked(self, mask: Array) -> Self:
        varying = {k: _pick(v, mask) for k, v in vars(self).items() if _varies(v)}
        return self.replace(**varying) if varying else self

    def _check(self) -> None:
        """Refuse fixed values that give no distribution."""
        for name, value in self._parameters().items():
            if value is None or (name == "loc" and value == "auto"):
                continue
            if not isinstance(value, Real) or not math.isfinite(value):
                raise TypeError(f"{name} in {self!r} must be a finite number, or None to fit it.")
            low, high = self._valid_range(name)
            if not low < float(value) < high:
                raise ValueError(f"{name} in {self!r} must lie between {low:g} and {high:g}.")

    def _valid_range(self, name: str) -> tuple[float, float]:
        signed = self.shapes[name].low < 0 if name in self.shapes else name not in ("scale", "mu")
        return (-math.inf if signed else 0.0), math.inf

    # ---- its use as a marginal

    def _adapted(self, y: Array) -> "Family":
        """Set any constants that are read off the data and not fitted."""
        return self

    def bounds(self) -> tuple[float, float]:
        """Return the limits of the data that hold whatever is estimated."""
        return -math.inf, math.inf

    def link(self, y: Numeric) -> Array:
        """Map data to the scale on which the level is linear."""
        return y

    def unlink(self, w: Numeric) -> Array:
        """Undo `link`."""
        return w

    def _centre(self) -> Numeric:
        """Return the level on the link's scale."""
        return getattr(self, self.level)

    def _centred(self, centre: Numeric) -> Self:
        """Return the family with its level parameter set to give this centre."""
        return self.replace(**{self.level: centre})

    def _shifted(self, offset: Array) -> Self:
        return self._centred(self._centre() + offset)

    def _can_shift(self) -> bool:
        return True

    @abstractmethod
    def guess(self, y: Array) -> dict[str, float]:
        """Estimate all parameters roughly, as if the values were independent."""

    def _start(self, y: Array) -> Self:
        """Fill in the free parameters, so that all the values are possible."""
        guess = self.guess(y)
        free = self._free()
        start = self.replace(**{name: guess[name] for name in free})
        if self.level in free and len(free) < len(guess):  # a fixed shape moves the level
            return start._centred(self.replace(**guess)._centre())
        return start

    def _domains(self, y: Array) -> dict[str, Domain]:
        """Return the domain of each parameter but the level."""
        return self.shapes

    def _caveats(self, y: Array, free: list[str]) -> list[str]:
        """Say what is suspect about the fitted values of the parameters in `free`."""
        return []

    def _is_smooth(self) -> bool:
        """Say whether the log density has the curvature that a numerical Hessian needs."""
        return True

    def _irregularity(self) -> str | None:
        """Say why the usual theory of standard errors fails at these values, if it does."""
        return None


class LocationScale(Family):
    """The distribution of ``loc + scale * W``. A subclass describes W."""

    loc: Any
    scale: Any

    #: Shape ranges that differ when the family is a shock distribution.
    shock_shapes: ClassVar[dict[str, Domain]] = {}

    def standard_logpdf(self, u: Array) -> Array:
        """Return W's log density."""
        raise NotImplementedError

    def standard_cdf(self, u: Array) -> Array:
        """Return the probability that W is at most `u`."""
        raise NotImplementedError

    def standard_sf(self, u: Array) -> Array:
        """Return the probability that W exceeds `u`."""
        raise NotImplementedError

    def standard_ppf(self, p: Array) -> Array:
        """Return W's quantile with probability `p` below it."""
        raise NotImplementedError

    def standard_isf(self, p: Array) -> Array:
        """Return W's quantile with probability `p` above it."""
        raise NotImplementedError

    def standard_moments(self) -> tuple[float, float]:
        """Return W's mean and standard deviation. With them the family can serve for shocks."""
        return math.nan, math.nan

    def _log_characteristic(self, t: Array) -> Array:
        """Return the log characteristic function at t > 0. Only `exact_marginal` needs it.

        This takes it from the cdf, by an FFT. A family may override it with a closed form.
        """
        centre, spread = self.standard_moments()
        edges, step = np.linspace(-160, 160, 2**15 + 1, retstep=True)
        masses = np.diff(self.standard_cdf(centre + spread * edges))
        masses = masses / masses.sum()
        middles = edges[1:] - step / 2
        grid = 2 * np.pi * fft.rfftfreq(2**16, step)[1:]
        values = fft.rfft(masses, 2**16)[1:].conj() * np.exp(
            1j * grid * (middles[0] - masses @ middles)
        )
        logs = np.log(np.abs(values) + 1e-15) + 1j * np.unwrap(np.angle(values))
        # Divided by t**2 it is smooth, and is -1/2 at 0.
        scaled = self.scale * spread * t
        ratios = np.interp(scaled, np.r_[0, grid], np.r_[-0.5, logs / grid**2])
        return ratios * scaled**2 + 1j * t * self._expand(np.asarray(centre))

    def logpdf(self, y: Numeric) -> Array:
        return self.standard_logpdf(self._reduce(y)) - np.log(self.scale)

    def cdf(self, y: Numeric) -> Array:
        return self.standard_cdf(self._reduce(y))

    def sf(self, y: Numeric) -> Array:
        return self.standard_sf(self._reduce(y))

    def ppf(self, p: Numeric) -> Array:
        return self._expand(self.standard_ppf(np.asarray(p, float)))

    def isf(self, p: Numeric) -> Array:
        return self._expand(self.standard_isf(np.asarray(p, float)))

    def _origin(self) -> Numeric:
        return 0.0 if isinstance(self.loc, str) else self.loc

    def _reduce(self, y: Numeric) -> Array:
        try:
            origin = self._origin()
            at_zero = isinstance(origin, float) and not origin
            return np.divide(y if at_zero else np.subtract(y, origin), self.scale)
        except TypeError:
            raise ValueError(f"{self!r} has free parameters. Give each one a number.") from None

    def _expand(self, u: Array) -> Array:
        return self._origin() + self.scale * u

    def _domains(self, y: Array) -> dict[str, Domain]:
        return {**self.shapes, "scale": positive(1e-9, 1e6, spread_of(y))}

    def _with_moments(self, mean: float, sd: float) -> Self:
        """Return the distribution of this shape that has a given mean and standard deviation."""
        centre, spread = self.standard_moments()
        return self.replace(loc=mean - sd * centre / spread, scale=sd / spread)

    def _shock_guess(self, shocks: Array) -> dict[str, float]:
        """Guess the shapes from residuals of mean 0 and variance 1."""
        return self.guess(shocks)


def _varies(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _pick(values: Numeric, mask: Array) -> Array:
    return np.broadcast_to(values, mask.shape)[mask]


# ---- The form of the families that are defined by a map to normal scores, and not by a cdf


class ByScores(LocationScale):
    """A subclass gives W's normal score and its inverse, and the probabilities follow."""

    def _score(self, u: Array) -> Array:
        """Return the normal score of W = u."""
        raise NotImplementedError

    def _quantile(self, z: Array) -> Array:
        """Invert `_score`."""
        raise NotImplementedError

    def to_normal(self, y: Numeric) -> Array:
        return self._score(self._reduce(y))

    def from_normal(self, z: Numeric) -> Array:
        return self._expand(self._quantile(np.asarray(z)))

    def standard_cdf(self, u: Array) -> Array:
        return special.ndtr(self._score(u))

    def standard_sf(self, u: Array) -> Array:
        return special.ndtr(-self._score(u))

    def standard_ppf(self, p: Array) -> Array:
        return self._quantile(special.ndtri(p))

    def standard_isf(self, p: Array) -> Array:
        return self._quantile(-special.ndtri(p))
