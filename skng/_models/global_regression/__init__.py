"""One regression for all the series of a panel and all the steps ahead."""

from typing import Any, NamedTuple


class GlobalSettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks."""

    # ---- the examples

    #: Each fold of the dates needs a couple of rows.
    fewest_values: int = 8
    #: In an ensemble, it learns only from a panel with this many values.
    fewest_in_panel: int = 400
    #: For validation, it learns from this share of the usual sample.
    quick_effort: float = 0.35
    #: The sample has this many examples for each value, within these limits.
    examples_per_value: int = 4
    fewest_examples: int = 600
    most_examples: int = 45_000
    #: Only each series' latest rows are learnt from: this many, or this many of the longest period.
    recent_rows: int = 20_000
    recent_cycles: int = 8
    #: The shares of the examples that lie beyond the horizon, by up to this factor, and that are at
    #: the very start of a series, where a new one will be.
    far_share: float = 0.08
    far_factor: int = 4
    cold_share: float = 0.03
    #: A wilder target says no more than one of this size.
    wildest_target: float = 6.0

    # ---- the features

    #: The level is the mean of whole cycles that make at least this many rows.
    least_span: int = 8
    #: The unit is this many mean distances from the level.
    unit: float = 1.5
    #: This share of that mean is from the latest rows. More would follow a change sooner, but
    #: noisily.
    recent_share: float = 0.4
    #: The panel's usual spread counts for this many of a series' own rows.
    prior_rows: float = 1.0
    #: A long cycle's phases are smoothed over this share of it.
    phase_smoothing: float = 1 / 40

    # ---- the level of a new series, from its attributes

    #: Each effect is shrunk as if by this many series that lack it.
    attribute_penalty: float = 0.5
    #: An attribute with more categories than this is an identifier.
    most_levels: int = 200

    # ---- the regressions

    #: Each regression is fitted again without each of this many folds, to measure its errors.
    folds: int = 3
    #: Each band of steps is this much longer than the last.
    band_growth: float = 1.5
    #: The prior precisions of what nearby bands share and of what one adds, and how much the next
    #: band's examples count.
    shared_precision: float = 20.0
    band_precision: float = 300.0
    nearness: float = 0.4
    #: Trees are kept in lots of this many, for as long as they help on the unseen dates.
    trees_in_a_lot: int = 15
    most_lots: int = 5
    #: The booster of the centre, in scikit-learn's terms.
    centre_booster: dict[str, Any] = {
        "learning_rate": 0.14,
        "max_features": 0.4,
        "max_bins": 63,
        "l2_regularization": 5.0,
    }
    #: The booster of the errors' sizes, which is a gamma regression.
    spread_booster: dict[str, Any] = {
        "loss": "gamma",
        "learning_rate": 0.22,
        "max_features": 0.5,
        "max_bins": 31,
    }
    #: Errors near a floor are skewed, so the shape may differ among up to this many groups, each
    #: with at least so many rows.
    most_shapes: int = 8
    rows_per_shape: int = 400

    # ---- the paths

    #: Paths get their dependence from forecasts from this many origins, up to this step.
    dependence_origins: int = 150
    dependence_steps: int = 40


SETTINGS = GlobalSettings()
