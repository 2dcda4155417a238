"""The future of the latent process: its distribution by step, and its paths."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skng._distributions.base import Distribution, Scaled, StandardTable
from skng._distributions.combined import Reordered, Stacked
from skng._engine.noise import Noise, stretches
from skng._models.arma.components.arima import Dynamics, gaps
from skng._numerics import Array
from skng._numerics.arma import arma_filter
from skng._numerics.special import MAX_SCORE
from skng._numerics.tables import Components, Lookup, ShockSums, mixture_table
from skng.families import Family, Normal

#: Enough for quantiles to about 1%, since only the earlier shocks are simulated.
_GARCH_PATHS = 4096
#: By this step the shape of a GARCH forecast has all but stopped changing.
_SETTLED = 500
#: The simulated shocks of this many steps take 160 MB.
MAX_GARCH_STEPS = 5_000
#: Past this step, a sum's shape changes so slowly that steps within this ratio share one.
_SUM_LADDER = 32, 1.08
#: The same for GARCH in a member of an ensemble, whose shape is only a part of the forecast.
_ROUGH_LADDER = 2, 1.5

#: Tables of standardised quantiles, and which of them each step has.
Shapes = tuple[Array, Array]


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

    def moments(self) -> Array:
        """Return the (mean, deviation) of each future row."""
        return self.dynamics.forecast(self.scale, self.state)

    def distribution(self, steps: Array, shapes: Shapes | None) -> Distribution:
        """Return the distribution of z at these rising offsets, given its `later_shapes`."""
        mean, sd = self.moments()[:, steps]
        return self.shaped(steps, mean, sd, shapes)

    def later_shapes(self, steps: Array, seed: int | None, rough: bool = False) -> Shapes | None:
        """Return the shape of each step after the first, or None if all have the shocks' own.

        GARCH is simulated from the `seed`. Without one, the volatility is taken as constant.
        If the shapes may be `rough`, far steps share theirs, and so there is no limit to them.
        """
        later = steps[steps > 0]
        if len(later) and seed is not None and self.dynamics.has_volatility:
            shared = _rungs(np.minimum(later, _SETTLED), *_ROUGH_LADDER) if rough else later
            distinct, which = np.unique(shared, return_inverse=True)
            sd = self.moments()[1, distinct]
            return self._garch_tables(distinct, seed) / sd[:, None], which
        return (
            self._sum_shapes(later) if len(later) and not isinstance(self.shock, Normal) else None
        )

    def shaped(self, steps: Array, mean: Array, sd: Array, shapes: Shapes | None) -> Distribution:
        """Give forecasts their shapes. `mean` and `sd` run through the steps, origin by origin."""
        if shapes is None:
            return Scaled(self.shock, mean, sd)
        is_first = np.resize(steps == 0, len(mean))
        first, later = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        sums = StandardTable(shapes[0], np.resize(shapes[1], len(later)), mean[later], sd[later])
        both = Stacked.of([Scaled(self.shock, mean[first], sd[first]), sums])
        return Reordered.of(both, np.r_[first, later])

    def _sum_shapes(self, steps: Array) -> Shapes:
        """Return the distinct shapes of the steps' sums of shocks, and which each step has."""
        sums = ShockSums(self.shock)
        psi = self.dynamics.psi(len(self.scale))
        memory = int(np.flatnonzero(np.abs(psi) > 1e-6)[-1]) + 1
        places: dict[bytes, int] = {}
        shapes: list[Array] = []
        which = []
        for step in _rungs(steps, *_SUM_LADDER).tolist():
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
        dist = Lookup.of(self.shock)
        weights = np.full(_GARCH_PATHS, 1 / _GARCH_PATHS)
        parts = (Components(dist, means[:, h], deviations[:, h], weights) for h in steps)
        return np.array([mixture_table([part]) for part in parts])

    def paths(self, noise: Noise) -> Array:
        """Draw z jointly, as (path, row). A longer horizon extends the same paths."""
        mean, state_errors, shock_sums = self._draw(noise)
        return mean + state_errors + shock_sums

    def widened_paths(self, noise: Noise, shifts: Array, inflation: float) -> Array:
        """Draw the last rows of z, with errors in the estimates, whose effects are `shifts`.

        Those are laid out (independent error, row). All errors are multiplied by `inflation`.
        """
        n = len(self.scale)
        first = len(self.scale) - shifts.shape[1]
        # One draw of the estimates' errors lasts a whole path.
        normal_errors = noise.rng.standard_normal((noise.n_paths, len(shifts))) @ shifts
        mean, state_errors, shock_sums = self._draw(noise)
        mean = mean[first:]
        shock_sums = shock_sums[:, first:]
        normal_errors += np.broadcast_to(state_errors, (noise.n_paths, n))[:, first:]
        if isinstance(self.shock, Normal) or self.dynamics.has_volatility:
            return mean + inflation * (normal_errors + shock_sums)

        # Normal errors would round off the shocks' shape, so they are added to its normal scores.
        steps = np.arange(first, n)
        shapes = self.later_shapes(steps, None)
        of_shocks = np.sqrt(np.convolve(self.dynamics.psi(n) ** 2, self.scale**2)[steps])
        of_all = np.sqrt(self.moments()[1, steps] ** 2 + (shifts**2).sum(axis=0))
        scores = self.shaped(steps, np.zeros(len(steps)), of_shocks, shapes).to_normal(shock_sums)
        scores = (of_shocks * np.clip(scores, -MAX_SCORE, MAX_SCORE) + normal_errors) / of_all
        return self.shaped(steps, mean, inflation * of_all, shapes).from_normal(scores)

    def _draw(self, noise: Noise) -> tuple[Array, Array, Array]:
        """Return the mean, and draws of what the state's error and the later shocks add to it."""
        dynamics = self.dynamics
        n = len(self.scale)
        state = self.state.copy()
        scales = (self.scale[stretch] for stretch in stretches(n))
        mean = np.hstack([dynamics.filter(gaps(len(scale)), scale, state)[0] for scale in scales])
        state_errors = dynamics.state_noise(self.state, n, noise.n_paths, noise.rng)
        scores = noise.scores(n)
        shocks = np.hstack([self.shock.from_normal(scores[:, stretch]) for stretch in stretches(n)])
        del scores  # one row may be as long as a whole record
        shocks *= self.scale * dynamics.deviations(shocks, self.state, self.cap)
        return mean, state_errors, arma_filter(dynamics.ar, dynamics.ma, shocks)

    def burnt_in(self, n: int) -> "LatentForecast":
        """Put `n` rows in front, so that a recursion which starts at rest forgets it."""
        state = self.dynamics.settled(self.state)
        return replace(self, state=state, scale=np.r_[np.full(n, self.dynamics.sd), self.scale])


def _rungs(steps: Array, n_exact: int, ratio: float) -> Array:
    """Return the step, at or a little before each, whose shape it takes."""
    rungs = np.floor(np.log(steps / n_exact) / np.log(ratio))
    return np.where(steps <= n_exact, steps, n_exact * ratio**rungs).astype(int)
