"""Automatic selection: judge each candidate on rows that it hasn't seen, then combine them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skng._distributions.supports import SUPPORTS
from skng._engine.fitted import Fitted, Recipe, find
from skng._engine.report import Entry
from skng._engine.rows import Rows, TooShortError, require_length
from skng._models.arma.estimation.caveats import is_too_wide
from skng._models.arma.fit import arma_in
from skng._models.ensemble.candidates import Candidate, Request, default_candidates
from skng._models.ensemble.combination import Combination, quantiles_of, scored, spread_origins
from skng._models.ensemble.weights import Ledger
from skng._models.shared.support import check_support, infer_support
from skng._numerics.types import Array
from skng.exceptions import DataError

#: The last third of the rows is held out, but no more than two years of days or ten horizons.
_HELD_SHARE, _MOST_HELD, _HELD_HORIZONS = 1 / 3, 730, 10
#: Forecasts from more origins than this would overlap too much to add evidence.
_ORIGINS = 48
#: The weights are learnt at this many steps up to the horizon, and at one this many times as far.
_STEPS, _FAR = 4, 4
#: With no horizon and no short cycle, this many steps matter most.
_USUAL_HORIZON, _LONGEST_USUAL_CYCLE = 12, 48
#: A member stays if it has at least this weight at some step, or is the first candidate.
_WORTH_KEEPING = 0.04

_KINDS = {
    "real": "can be negative",
    "positive": "is always positive",
    "nonnegative": "is positive or exactly zero",
    "unit": "lies between 0 and 1",
    "count": "is made of counts",
}


@dataclass(frozen=True)
class Selector:
    """The recipe of the automatic forecaster."""

    request: Request
    #: The offsets from an origin that matter most, if the user has said.
    focus: tuple[int, ...] = ()
    #: The user's candidates, or None for the defaults.
    candidates: tuple[Candidate, ...] | None = None

    def __call__(self, rows: Rows) -> Combination:
        y, spec, pool = rows.usable(), self.request.spec, self.request.pool
        seen = np.flatnonzero(~np.isnan(y))
        require_length(len(seen) + (pool is not None), 1, "observed value")
        if (support := spec.support) == "auto":
            support = pool.support if pool and not len(seen) else infer_support(y[seen])
        check_support(rows, support)
        cycle = min(spec.periods, default=math.inf)
        usual = round(cycle) if 4 < cycle <= _LONGEST_USUAL_CYCLE else _USUAL_HORIZON
        focus = np.array(self.focus or range(usual))
        request = replace(self.request, spec=replace(spec, support=support))
        candidates: Sequence[Candidate]
        candidates = self.candidates or default_candidates(request, rows, int(focus[-1]) + 1)
        if pool:
            candidates = [
                replace(c, default=pool.shares.get(c.name, c.default)) for c in candidates
            ]

        held = min(
            int(_HELD_SHARE * len(seen)), max(_MOST_HELD, _HELD_HORIZONS * (int(focus[-1]) + 1))
        )
        ledger = Ledger.blank(_ladder(focus, held), np.array([c.default for c in candidates]))
        errors: dict[int, ValueError] = {}
        if len(candidates) > 1 and held:
            split = int(seen[-held])
            ledger = self._judge(
                candidates, rows[:split], rows[split : seen[-1] + 1], ledger, errors
            )
        return self._combine(
            candidates, rows, ledger, errors, _describe(len(seen), support, spec.periods)
        )

    def _judge(
        self,
        candidates: Sequence[Candidate],
        early: Rows,
        late: Rows,
        ledger: Ledger,
        errors: dict[int, ValueError],
    ) -> Ledger:
        """Fit each candidate to the earlier rows, and score it on the later ones."""
        origins, forecasts = spread_origins(len(late), ledger.steps, _ORIGINS), {}
        for number, candidate in enumerate(candidates):
            try:
                member = self._fit(candidate.trial or candidate.recipe, early)
                forecasts[number] = quantiles_of(member, late, origins, ledger.steps)
            except (ValueError, ArithmeticError) as error:
                errors[number] = error if isinstance(error, ValueError) else DataError(str(error))
        if not forecasts or (self.candidates is None and 0 in errors):
            errors.clear()  # nothing can be compared, but all the rows may yet be enough
            return ledger
        # One that failed is entered as the first that didn't, and is dropped afterwards.
        first = next(iter(forecasts.values()))
        every = np.array([forecasts.get(number, first) for number in range(len(candidates))])
        return scored(ledger, every, late, origins, ledger.steps)

    def _fit(self, recipe: Recipe, rows: Rows) -> Fitted:
        """Refuse a model that is far too wide, or would leave the support that the user named."""
        fitted, named = recipe(rows), self.request.spec.support
        if is_too_wide(fitted.description.warnings) and len(self.candidates or ()) != 1:
            raise DataError("Its marginal is far wider than the data.")
        if named == "auto" or (support := fitted.description.support) == named:
            return fitted
        (low, high), (least, most) = SUPPORTS[support], SUPPORTS[named]
        if named == "count" or low < least or high > most:
            raise DataError(f"Its support is {support!r}, not {named!r}. Give it that support.")
        return fitted

    def _combine(
        self,
        candidates: Sequence[Candidate],
        rows: Rows,
        ledger: Ledger,
        errors: dict[int, ValueError],
        opening: str,
    ) -> Combination:
        """Fit the candidates that have earned a weight to all the rows."""
        members: dict[int, Fitted] = {}
        while not members:
            able = [number for number in range(len(candidates)) if number not in errors]
            if not able:
                kind = TooShortError if isinstance(errors[0], TooShortError) else DataError
                raise kind(f"No candidate could be fitted. The first failed with: {errors[0]}")
            weights = ledger.only(able).weights(ledger.steps)
            losses = np.maximum(ledger.only(able).losses(), 1e-9)
            for i in np.lexsort((-weights.mean(axis=1), losses.round(7))).tolist():
                # The structural average always stays, since it alone can follow any later change.
                is_default = self.candidates is None and able[i] == 0
                is_best = losses[i] == losses.min()
                if is_default or is_best or weights[i].max() >= _WORTH_KEEPING:
                    self._enlist(members, able[i], candidates, rows, errors)
        relative = dict(zip(able, (losses / losses.min()).tolist(), strict=True))
        benched = sorted(relative.keys() - members.keys() - errors.keys(), key=relative.__getitem__)
        entries = [
            Entry(candidates[i].name, i, relative[i], _size(members.get(i)), i in members)
            for i in (*members, *benched)
        ]
        entries += [
            Entry(candidates[i].name, i, math.nan, 0, False, self._reason(e))
            for i, e in errors.items()
        ]
        ledger = ledger.only(list(members))
        return Combination(
            tuple(members.values()), tuple(entries), opening, rows.stop, ledger, ledger
        )

    def _enlist(
        self,
        members: dict[int, Fitted],
        number: int,
        candidates: Sequence[Candidate],
        rows: Rows,
        errors: dict[int, ValueError],
    ) -> None:
        try:
            member = self._fit(candidates[number].recipe, rows)
        except (ValueError, ArithmeticError) as error:
            if len(candidates) == 1 or (self.candidates is None and number == 0):
                raise
            errors[number] = error if isinstance(error, ValueError) else DataError(str(error))
            return
        kinds = {fitted.description.support == "count" for fitted in (member, *members.values())}
        if len(kinds) == 1:  # a mixture is of counts, or of amounts
            members[number] = member

    def _reason(self, error: ValueError) -> str:
        """Pass on an error only if the user chose the model, and so can act on its advice."""
        return str(error) if self.candidates else "It couldn't be fitted to this series."


def earned_shares(recipe: Recipe, rows: Rows) -> dict[str, float]:
    """Return the weight that each candidate earns on a series, over that of an even mixture."""
    try:
        found = find(recipe(rows), Combination)
    except ValueError:  # the fit itself will report it, with the series' name
        return {}
    if found is None or len(found.entries) == 1:
        return {}
    weights = len(found.entries) * found.ledger.weights(found.ledger.steps).mean(axis=1)
    names = [entry.name for entry in found.entries]
    return dict.fromkeys(names, 0.0) | dict(zip(names, weights.tolist(), strict=False))


def usual_shares(earned: Sequence[dict[str, float]]) -> dict[str, float]:
    """Average the shares over series, beside two imaginary ones on which all did equally well."""
    every = {name: [own[name] for own in earned if name in own] for own in earned for name in own}
    return {name: (sum(shares) + 2) / (len(shares) + 2) for name, shares in every.items()}


def _ladder(focus: Array, held: int) -> Array:
    """Return the offsets to score. The last lies beyond the horizon, if the rows reach that far."""
    picks = np.geomspace(1, len(focus), _STEPS).round().astype(int) - 1
    steps = np.r_[0, focus[picks], _FAR * (focus[-1] + 1) - 1]
    return np.unique(np.minimum(steps, held // 3))


def _size(member: Fitted | None) -> int:
    fit = None if member is None else arma_in(member)
    return len(fit.x) if fit else 0


def _describe(count: int, support: str, periods: tuple[float, ...]) -> str:
    cycles = " and ".join(f"{period:g}" for period in periods)
    seasons = f"seasons of {cycles} rows" if periods else "no season"
    return (
        f"The series has {count:,} value{'s' * (count != 1)}, {_KINDS[support]}, and has {seasons}."
    )
