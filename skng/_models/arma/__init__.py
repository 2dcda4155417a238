"""The papers' model: a transform of an ARIMA process with any shocks."""

from typing import NamedTuple


class ArmaSettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks.

    The search's prior odds are a record of their own, in `screen`. Tolerances, grids and limits
    that only make an algorithm work stand beside it.
    """

    # ---- the search

    #: The orders are chosen on this many of the latest rows.
    searched_rows: int = 3000
    #: The greatest p, q, P and Q, and the greatest p of a model that has no MA part.
    most_orders: tuple[int, ...] = (5, 3, 2, 1)
    most_pure_ar: int = 10
    #: A way of differencing is searched further only if its starts come this close to the best.
    promising: float = 10.0
    #: A stationary series with this many values may choose among all the families of its support.
    fewest_for_marginal: int = 150
    #: A short lag whose root is this close to the unit circle stands for a difference, or undoes
    #: one.
    near_unit_root: float = 0.98
    #: A model is tried only if it leaves this many rows beyond its parameters.
    spare_rows: int = 3
    #: A harmonic is shrunk, so it costs only what AIC charges.
    harmonic_cost: float = 2.0
    #: Once this many models of one kind have failed in a full fit, the rest of that kind are
    #: skipped.
    most_failures: int = 2
    #: With fewer values, the shape of the shocks can't be seen.
    fewest_for_shocks: int = 30
    #: Other shocks are tried once Jarque and Bera's statistic passes its 5% point.
    not_normal: float = 6.0
    #: With fewer values, gamma shocks would win by resting their lower end on one of them.
    fewest_for_gamma: int = 100

    # ---- the long run

    #: With fewer values, neither test has anything to go on.
    fewest_for_unit_root: int = 10
    #: A random walk's statistic falls below this about once in ten times.
    telling_statistic: float = -2.0
    #: A fixed level is given up if its errors, many steps ahead, are this many times a local
    #: level's.
    outdone: float = 1.15
    #: A series that has fallen to zero so many times is tied to it, which gives these odds by
    #: itself.
    fewest_falls: int = 3
    returns_to_zero: float = 20.0
    #: The far future lies half the history ahead, but no fewer and no more rows than these.
    nearest_far_step: int = 12
    furthest_far_step: int = 4000
    #: By then a trend has gone half the data's range beyond them, and a random walk's interval
    #: seldom over twice that range. No model that explains the history goes this far.
    far_reach: float = 3.0
    #: The far tail carries a mean that lies this share of the data's range above the median, or
    #: that would if the spread were this much greater.
    carried_mean: float = 0.3
    spread_margin: float = 1.1

    # ---- the average over models

    #: Forecasts average over at most this many models, each with at least this share of the best's
    #: weight.
    most_members: int = 6
    least_weight: float = 0.1
    #: Rivals forecast alike on a long series, so the members have at most this many values in all.
    member_values: int = 1000
    #: Weights fall by a factor of e with each such rise in the criterion. Bayes' rule would take 2,
    #: but it trusts that one of the models is true.
    temperature: float = 8.0

    # ---- the allowance for errors in the estimates

    #: With this many values, ten parameters add only about 1% to a forecast's variance.
    plenty_of_values: int = 1000
    #: Where the data say nothing, these limit the error of a bounded coordinate, and that of a
    #: level in units of the data's spread.
    widest_error: float = 1.0
    widest_level_error: float = 5.0
    #: A normal of unknown scale is widened to match Student's t at this quantile.
    matched_quantile: float = 0.95
    #: The first error's weight in the recent spread is this many factors of e below the last one's.
    #: The result is noisy, so only this power of it is taken.
    spread_forgetting: float = 3.0
    spread_trust: float = 0.8
    #: A slope is expected to wander by this many of its standard errors.
    slope_wanders: float = 1.4

    # ---- seasons, zeros and ties

    #: With this share of zeros or tiny counts, a series says little about a seasonal spread.
    coarse_share: float = 0.2
    #: Absolute errors are noisy, so only the broad shape of a seasonal spread can be seen.
    most_spread_harmonics: int = 4
    #: A harmonic is dropped if its prior would leave less than this share of it.
    least_harmonic_share: float = 0.15
    #: Heavy-tailed shocks can collapse on rounded values once ties are over about this share of
    #: rows.
    tied_share: float = 0.4
    fewest_ties: int = 3
    #: A value is sticky if it has this share of the rows, and this many times that of any other
    #: value, which rounding alone wouldn't give it.
    sticky_share: float = 0.1
    stands_out: float = 3.0
    #: With this share of zeros and nothing lower, a series is too far from a sum of shocks.
    mostly_zeros: float = 0.8
    #: The shifts that are tried, as shares of the median value off the bounds. The first keeps the
    #: log nearly as it is, and the last makes it nearly linear.
    zero_shifts: tuple[float, ...] = (0.01, 0.1, 1.0)

    # ---- the choice of a marginal

    #: Beyond this ratio of z's variance to its shocks', the likelihood says little of the marginal.
    #: A GB2 then wins by bending to the shocks, and forecasts worse.
    persistent: float = 4.0
    #: A marginal's chance of zero is far from the data's share of zeros if they differ by this
    #: much.
    zeros_apart: float = 0.1

    # ---- the short list in an ensemble

    #: With fewer values, only a series that keeps to its level gives these models a chance.
    long_series: int = 250
    #: An exact marginal has many shapes, and its floods need many rows to show.
    shortest_exact: int = 1000
    #: A series wanders if a cubic in time explains more than this share of its ranks' variance.
    wandering: float = 0.3
    #: Changes this skewed, on the plain transform's scale, come from sharp rises and slow falls.
    skewed_changes: float = 1.0
    #: Waves of counts whose logs have this deviation grow and fade by shares, as epidemics do.
    epidemic_spread: float = 1.5
    #: For validation, the likelihood is maximised only this closely.
    quick_tolerance: float = 0.05
    #: A cycle this long needs dozens of harmonics and long lags, which are slow to optimise. Only
    #: one of the papers' models is then tried, on this many rows or four cycles.
    costly_cycle: int = 24
    rows_if_costly: int = 1512


SETTINGS = ArmaSettings()
