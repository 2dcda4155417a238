"""The automatic forecaster's model: a mixture of members, weighted by how they forecast."""

import math
from typing import NamedTuple


class EnsembleSettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks."""

    # ---- validation

    #: The last third of the rows is held out, but no more than two years of days, ten horizons or
    #: two of the longest cycles.
    held_share: float = 1 / 3
    most_held: int = 730
    held_horizons: int = 10
    held_cycles: int = 2
    #: Forecasts from more origins than this would overlap too much to add evidence.
    origins: int = 96
    #: The weights are learnt at this many steps up to the horizon, and at one so many times as far.
    scored_steps: int = 4
    far_step: int = 4
    #: New rows are scored in blocks of twice the horizon, or at least this many, from so many
    #: origins. That keeps the scoring of a row about as cheap as taking it in.
    shortest_block: int = 24
    block_origins: int = 6

    # ---- on a panel

    #: The candidates are validated on as many series as hold this many rows, within these limits,
    #: and from this many origins in each.
    validated_rows: int = 12_000
    fewest_validated: int = 12
    most_validated: int = 64
    panel_origins: int = 12
    #: Another series is validated only if it has this many horizons of held-out rows, and this many
    #: rows. With fewer, it would hardly move from the panel's weights.
    fewest_held_horizons: int = 8
    fewest_held_rows: int = 100
    #: Series differ, so however large a panel is, its scores count as at most this many forecasts.
    most_panel_count: float = 60.0
    #: To be fitted to a large panel, a candidate must cut the mixture's loss by this share. On a
    #: small one, where most of its cost has been paid, the second is enough.
    gain_on_large_panel: float = 0.005
    gain_on_small_panel: float = 0.0005

    # ---- stacking

    #: The prior on the weights is a Dirichlet around the default, worth this many members. That is
    #: about flat for four: it favours neither a single member nor the even mixture.
    concentration: float = 4.0
    prior_draws: int = 256
    #: A score counts as a Laplace log-likelihood does, times this. The middle of a forecast hardly
    #: depends on it, but the CRPS understates what a member that is too wide does to the tails.
    temper: float = 3.0
    #: A step's evidence reaches the steps that are about this many times as long or as short.
    step_ratio: float = math.e
    #: Old scores fade over this many origins, so that the weights keep moving.
    memory: float = 120.0
    #: Patterns change, so the last of some origins counts this many times as much as the first.
    latest_origin: float = 3.0
    #: This is taken off each weight. A member with less would only decide the mixture's far tails.
    negligible_weight: float = 0.03
    #: A member is fitted to all the rows if it has at least this weight at some step.
    least_weight: float = 0.04
    #: A stationary member stands for the long run if its loss is within this factor of the best.
    stationary_loss: float = 1.5


SETTINGS = EnsembleSettings()
