"""The future of the latent process: its distribution by step, and its paths."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skng._core.components.dynamics import Dynamics
from skng._core.prediction.distributions import Distribution, Reordered, Scaled, Stacked, Table
from skng._core.prediction.noise import Noise
from skng._numerics.arma import arma_filter
from skng._numerics.tables import Components, Lookup, ShockSums, mixture_table
from skng._numerics.types import Array
from skng.families import Family, Normal

#: Enough for quantiles to about 1%, since only the earlier shocks are simulated.
_GARCH_PATHS = 4096
#: The simulated shocks of this many steps take 160 MB.
MAX_GARCH_STEPS = 5_000
#: Past this step, a sum's shape changes so slowly that steps within this ratio share one.
_OWN_SHAPE, _SHARED_SHAPE = 32, 1.08


@dataclass(frozen=True, eq=False)
class LatentForecast:
    """The process from a filtered state onwards."""

    dynamics: Dynamics
    shock: Family
    state: Array
    #: The shocks' standard deviation in each future row, before GARCH.
    scale: Array
    #: The most that a simulated squared shock may add to GARCH.
    cap: float

    def distribution(self, steps: Array, seed: int) -> Distribution:
        """Return the distribution of z at these rising offsets."""
        mean, sd = self.dynamics.forecast(self.scale, self.state)[:, steps]
        later = steps > 0
        if not (self.dynamics.has_volatility and later.any()):
            return self.shaped(steps, mean, sd)
        first = Scaled(self.shock, mean[~later], sd[~later])
        tables = self._garch_tables(steps[later], seed)
        return Stacked.of([first, Table.of(tables, mean[later], sd[later])])

    def shaped(self, steps: Array, mean: Array, sd: Array) -> Distribution:
        """Give sums of shocks their shapes, as if the volatility were constant.

        `mean` and `sd` run through the steps, once for each origin.
        """
        if isinstance(self.shock, Normal) or not steps[-1]:
            return Scaled(self.shock, mean, sd)
        is_first = np.resize(steps == 0, len(mean))
        first, later = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        shapes, which = self._sum_shapes(steps[steps > 0])
        sums = Table(shapes, np.resize(which, len(later)), mean[later], sd[later])
        both = Stacked.of([Scaled(self.shock, mean[first], sd[first]), sums])
        return Reordered.of(both, np.r_[first, later])

    def _sum_shapes(self, steps: Array) -> tuple[Array, Array]:
        """Return the distinct shapes of the steps' sums of shocks, and which each step has."""
        sums, psi = ShockSums(self.shock), self.dynamics.psi(len(self.scale))
        memory = int(np.flatnonzero(np.abs(psi) > 1e-6)[-1]) + 1
        places: dict[bytes, int] = {}
        shapes: list[Array] = []
        which = []
        for step in _representatives(steps).tolist():
            weights = psi[: min(step + 1, memory)] * self.scale[step::-1][:memory]
            which.append(places.setdefault(weights.tobytes(), len(places)))
            if len(places) > len(shapes):
                shapes.append(sums.table(weights / np.linalg.norm(weights)))
        return np.array(shapes), np.array(which)

    def _garch_tables(self, steps: Array, seed: int) -> Array:
        """Simulate all shocks but the last, and mix over that one, which leaves a density."""
        n = int(steps[-1]) + 1
        if n > MAX_GARCH_STEPS:
            raise ValueError(
                f"GARCH forecasts reach at most {MAX_GARCH_STEPS:,} steps past the last value, "
                f"not {n:,}. Shorten fh, or drop volatility."
            )
        # Each step reshuffles the same evenly spaced quantiles, which leaves less noise than draws.
        strata = self.shock.from_normal(
            special.ndtri((np.arange(_GARCH_PATHS) + 0.5) / _GARCH_PATHS)
        )
        rng = np.random.default_rng(seed)
        unit = np.array([rng.permutation(strata) for _ in range(n)]).T
        deviations = self.scale[:n] * self.dynamics.deviations(unit, self.state, self.cap)
        shocks = deviations * unit
        means = arma_filter(self.dynamics.ar, self.dynamics.ma, shocks) - shocks
        means -= means.mean(axis=0)
        dist, weights = Lookup.of(self.shock), np.full(_GARCH_PATHS, 1 / _GARCH_PATHS)
        parts = (Components(dist, means[:, h], deviations[:, h], weights) for h in steps)
        return np.array([mixture_table([part]) for part in parts])

    def paths(self, noise: Noise) -> Array:
        """Draw z jointly, as (path, row). A longer horizon extends the same paths."""
        dynamics, n = self.dynamics, len(self.scale)
        z = dynamics.forecast(self.scale, self.state)[0]
        z = z + dynamics.state_noise(self.state, n, noise.n_paths, noise.rng)
        unit = self.shock.from_normal(noise.scores(n))
        shocks = self.scale * dynamics.deviations(unit, self.state, self.cap) * unit
        return z + arma_filter(dynamics.ar, dynamics.ma, shocks)

    def burnt_in(self, longest: int) -> "LatentForecast":
        """Put enough rows in front for a recursion that starts at rest to forget it."""
        psi = np.abs(self.dynamics.psi(longest))
        n = max(int(np.flatnonzero(psi > 1e-4)[-1]), 300)
        state = self.dynamics.settled(self.state)
        return replace(self, state=state, scale=np.r_[np.full(n, self.dynamics.sd), self.scale])


def _representatives(steps: Array) -> Array:
    """Return the step, at or a little before each, whose shape it takes."""
    rungs = np.floor(np.log(steps / _OWN_SHAPE) / np.log(_SHARED_SHAPE))
    return np.where(steps <= _OWN_SHAPE, steps, _OWN_SHAPE * _SHARED_SHAPE**rungs).astype(int)
