"""A regression for each step ahead and each phase of the cycle."""

from typing import NamedTuple


class PeriodicSettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks."""

    # ---- the cycles

    #: Each fold of the rows needs a couple.
    fewest_values: int = 8
    #: A period is worth lags and phases of its own once it has been seen this often.
    fewest_cycles: int = 3
    #: Up to this many short cycles make a long one that has lags of its own, as days make a week.
    most_in_a_week: int = 14
    #: Finer phases share a regression with their neighbours, so the cost doesn't grow with the
    #: period.
    most_phases: int = 48
    #: However short the cycles, a forecast may return to the mean of this many rows.
    long_run: int = 730

    # ---- the transform and the covariates

    #: Another curve replaces the usual one only if its errors are smaller by more than chance.
    better_curve: float = 0.98
    #: Fewer values than this can't show which curve they need, so they get the straight one.
    fewest_to_bend: int = 40
    #: The strongest covariates also enter each regression, where each costs nine features.
    most_leading_covariates: int = 4

    # ---- the features

    #: The ridge penalty is the same for all features, so a feature's size says how much it may
    #: matter.
    covariate_size: float = 0.4
    dummy_size: float = 0.3
    harmonic_size: float = 0.2
    year_ago_size: float = 0.25
    reversion_size: float = 0.15
    #: What is left of a departure from the usual profile, one row into a gap.
    gap_fading: float = 0.9
    #: A past covariate enters by its last two values, and by its means over this many rows.
    past_spans: tuple[int, ...] = (4, 16, 64)

    # ---- the ridge regressions

    #: Each regression is fitted again without each of this many folds, to measure its errors.
    folds: int = 4
    #: The prior precisions of what all phases share, of what neighbours add, and of what one adds.
    shared_precision: float = 20.0
    neighbour_precision: float = 15.0
    phase_precision: float = 50.0
    #: Consecutive rows have much the same errors, so where phases are pooled each counts for this.
    row_weight: float = 0.25
    #: A neighbour's rows count for 1/e at this share of the cycle away.
    neighbourhood: float = 0.05
    #: An error of this many mean errors has half the weight.
    outlying_error: float = 2.5
    #: Each band of steps is this much longer than the last. Their coefficients differ little.
    band_growth: float = 1.25
    #: A step is learnt only if the rows hold this many stretches of its length. With fewer, a
    #: chance swing passes for a trend or a cycle.
    stretches_per_step: int = 10

    # ---- the paths

    #: The dependence is measured on forecasts from this many training origins, up to this step.
    dependence_origins: int = 200
    dependence_steps: int = 340
    #: A longer cycle gets no lag here, since the cost of a step grows with the square of its lags.
    longest_dependence_lag: int = 200


SETTINGS = PeriodicSettings()
