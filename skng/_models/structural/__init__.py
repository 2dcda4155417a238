"""The posterior average over many structural models, behind `StructuralForecaster`."""

from typing import NamedTuple


class StructuralSettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks.

    Three corrections to the spread offset one another, so none should be changed alone. The filter
    scales its t errors by `kernels.T_SCALE`, `narrowing` shrinks every member, and `handful_widths`
    widens the forecasts of a short series again. numba freezes what a kernel reads, so the
    constants of the filters stand beside them, in `kernels` and `counts`.
    """

    # ---- which models a series gets

    #: The filters start this many values back, or this many of the longest cycle, up to a limit.
    window: int = 1500
    window_cycles: int = 6
    longest_window: int = 6000
    #: The fewest and the most models. Between them, models * rows * terms ** 2 is at most work.
    fewest_models: int = 64
    most_models: int = 512
    work: float = 3e8
    #: Series with covariates can't share their gains, so they get this many times less.
    unshared_cost: int = 3
    #: A series with more values than this is long.
    long_series: int = 300
    #: Members are also scored on forecasts of up to one of these lengths: about a 15th of the rows.
    scored_spans: tuple[int, ...] = (3, 6, 10, 15, 30)
    #: With nothing else to go on, a series is expected to change by this share of its size.
    usual_change: float = 0.5
    #: The share of models whose level returns to a slow base. A short series can rarely show that.
    reverting_if_short: float = 0.3
    reverting_if_long: float = 0.65
    #: The seasons that move by more than this share of the most are made quicker still, by this
    #: power, for the few series whose season changes by more than its noise from one cycle to the
    #: next.
    quick_season: float = 0.2
    quickening: float = 3.0
    #: That is no more than this share of the season's own variance.
    most_season_change: float = 0.5
    #: How many negative binomial smoothers a series of small counts gets.
    count_models: int = 256

    # ---- the design

    #: A period has all its harmonics up to this many, which is enough for each week of a year.
    most_harmonics: int = 26
    #: A period of more rows than this is smooth, unless it is a few whole cycles of a shorter one.
    longest_sharp: int = 300
    #: A smooth period has this many harmonics.
    smooth_harmonics: int = 10
    #: A covariate's lags are summed into this many smooth shapes, since each column slows the
    #: filters.
    lag_shapes: int = 8

    # ---- the curve of growth that is near its top

    #: It takes this many values, and a rise of this many deviations of the noise.
    fewest_for_curve: int = 24
    clear_rise: float = 12.0
    #: The errors' variance may be this many times what their changes from row to row would give.
    lack_of_fit: float = 1.7
    #: The curve must be this far past its middle, on the logit scale: about 80% of the way up.
    past_the_middle: float = 1.4
    #: A faster rise than this, in logits a row, is a step.
    fastest_rise: float = 0.8
    #: A polynomial of this degree can follow any slower one.
    rival_degree: int = 9

    # ---- the weights

    #: A kind of member with less weight than this is left out.
    negligible_weight: float = 0.005
    #: Until an origin has more values than this behind it, one-step forecasts stand in for it.
    fewest_at_origin: int = 5
    #: A forecast mixes this many draws of each kind of member.
    member_draws: int = 64

    # ---- the spread

    #: The first row's forecast is this many guessed changes wide, since its level is unknown.
    first_width: float = 3.0
    #: The scale is taken to rest on no fewer errors than this, so that variances are moderate.
    fewest_errors: int = 3
    #: Beyond this many errors, the scale's uncertainty no longer shows.
    most_errors: int = 200
    #: The members' disagreement adds to the spread that each has learnt alone, so each is narrowed.
    narrowing: float = 0.93
    #: A handful of values is often a calm stretch, yet it outweighs the wide first guess at the
    #: scale. So after these numbers of values, forecasts are widened by these factors.
    handful: tuple[int, ...] = (2, 4, 8, 16)
    handful_widths: tuple[float, ...] = (1.0, 1.2, 1.2, 1.0)

    # ---- the long run

    #: A trend seen over n values fades in about (n / glimpse) ** 2 rows, so a few can't run away.
    glimpse: float = 2.0
    #: A curved transform is followed to this many times the furthest value on record, and then goes
    #: on as a line. So growth on logs, and t errors on logs, have finite and believable means.
    reach: float = 1.5
    #: The furthest value counts as no more than this many times the next, since it may be wild.
    lone_record: float = 3.0
    #: A short record can't show the tail of a skewed series, which a log would make enormous. So
    #: the curve also ends once past the forecast and this many means of a record of this many
    #: values. That grows with this power of its length.
    short_reach: float = 1.2
    short_record: int = 30
    reach_power: float = 0.8
    #: Past the forecast means this many times its median, so that a rising series can go on rising.
    past_the_forecast: float = 2.0
    #: A series that has risen this often, and never fallen, is a running total.
    rises_of_a_total: int = 30
    #: Whole numbers are believed sooner, since a trend among them usually has its falls.
    rises_of_a_count: int = 8
    #: Changes as varied as its own must also have given this many falls, were they free to.
    missing_falls: float = 4.0

    # ---- the prior from a panel

    #: The effects are learnt from each series' last so many rows, as departures from a moving mean
    #: over the longest period, or at least this many rows.
    pooled_rows: int = 1500
    least_window: int = 56
    #: Series differ in their effects by about this variance, so a very smooth one counts for no
    #: more.
    least_noise: float = 0.02
    #: A season is handed to series that don't show it if its deviation is this share of their
    #: level.
    telling_season: float = 0.02
    #: The members' usual weights count for one series for each this many members.
    members_per_series: int = 4
    #: The members' prior odds are found in this many rounds of expectation and maximisation.
    em_rounds: int = 12


SETTINGS = StructuralSettings()
