"""Growth that has followed an S-curve, and is near its top.

A slope that wanders can't know that it is running out. So where the curve leaves nothing but noise,
it becomes a column of the design, whose weight the filters learn like any other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skng._numerics.types import Array

#: It takes this many values, and a rise of this many deviations of the noise.
_FEWEST, _CLEAR = 24, 12.0
#: The errors' variance may be this many times what their changes from row to row would give.
_LACK_OF_FIT = 1.7
#: The curve must be this far past its middle, on the logit scale: about 80% of the way up.
_PAST_THE_MIDDLE = 1.4
#: A faster rise than this, in logits a row, is a step.
_FASTEST = 0.8
#: A polynomial of this degree can follow any slower one.
_DEGREE = 9


class Saturation(NamedTuple):
    """A logistic curve, or its log, as the distance below its top."""

    middle: float
    rate: float
    is_on_logs: bool
    #: In deviations of the noise.
    size: float = 1.0

    @classmethod
    def find(
        cls, z: Array, times: Array, others: Callable[[], Array], is_on_logs: bool
    ) -> "Saturation | None":
        """Fit it to values without gaps, beside other columns."""
        if len(z) < _FEWEST:
            return None
        rises = np.diff([part.mean() for part in np.array_split(z, 8)])
        if rises[-1] > 0.7 * rises.max() or rises.min() < -0.2 * rises.max():
            return None
        basis, span = np.linalg.qr(np.c_[np.ones(len(z)), others()])[0], times[-1] - times[0]
        if len(z) < _FEWEST + basis.shape[1] - 1:
            return None
        rest = z - basis @ (basis.T @ z)
        # A polynomial fits about as well as the curve could, in a fraction of the time.
        powers = np.polynomial.legendre.legvander(2 * (times - times[0]) / span - 1, _DEGREE)[:, 1:]
        powers -= basis @ (basis.T @ powers)
        if not _noise_below(
            rest - powers @ np.linalg.lstsq(powers, rest, rcond=None)[0], np.ptp(rest)
        ):
            return None

        def fit(free: Array) -> tuple["Saturation", Array]:
            curve = cls(times[0] + span * free[0], np.exp(free[1]) / span, is_on_logs)
            x = curve.at(times)
            x -= basis @ (basis.T @ x)
            size = x @ rest / (x @ x + 1e-300)
            return curve._replace(size=size), rest - size * x

        found = optimize.least_squares(
            lambda free: fit(free)[1], [0.5, 2.0], bounds=([0, 0], [1, 6]), max_nfev=20
        )
        curve, errors = fit(found.x)
        noise = _noise_below(errors, np.diff(curve.at(times[[0, -1]]))[0])
        is_near_top = curve.rate * (times[-1] - curve.middle) > _PAST_THE_MIDDLE
        if not (noise and is_near_top and curve.rate < _FASTEST):
            return None
        return cls(float(curve.middle), float(curve.rate), is_on_logs, float(curve.size / noise))

    def at(self, times: Array) -> Array:
        """Return the column."""
        x = self.rate * (times - self.middle)
        return self.size * (special.log_expit(x) if self.is_on_logs else -special.expit(-x))


def _noise_below(errors: Array, rise: float) -> float:
    """Return the errors' deviation if they are mere noise, and small beside the rise, or else 0."""
    noise = float(np.sqrt(np.mean(np.diff(errors) ** 2) / 2))
    return noise * bool(errors.var() < _LACK_OF_FIT * noise**2 and rise > _CLEAR * noise)
