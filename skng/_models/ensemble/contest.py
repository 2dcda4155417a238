"""One series' candidates: each is judged on rows that it hasn't seen, and the best are combined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from skng._distributions.mapped import SUPPORTS
from skng._engine.fitted import Entry, Fitted
from skng._engine.model import Candidate, SeriesModel
from skng._engine.parallel import attempt
from skng._engine.rows import Rows, TooShortError
from skng._models.ensemble.combination import EnsembleFit, quantiles_of, scored, spread_origins
from skng._models.ensemble.weights import StackingScores
from skng._numerics import Array
from skng.exceptions import DataError

#: A member stays if it has at least this weight at some step.
WORTH_KEEPING = 0.04


@dataclass(frozen=True)
class Contest:
    """One series' candidates, and why any have dropped out."""

    candidates: Sequence[Candidate]
    #: The support as the user named it.
    support: str
    errors: dict[int, ValueError] = field(default_factory=dict)

    def judge(self, early: Rows, late: Rows, ledger: StackingScores, most: int) -> StackingScores:
        """Fit each candidate to the earlier rows, and score it on the later ones."""
        origins, forecasts = spread_origins(len(late), ledger.steps, most), {}

        def trial(model: SeriesModel) -> Array:
            return quantiles_of(self._fit(model, early), late, origins, ledger.steps)

        for number, candidate in enumerate(self.candidates):
            found = attempt(partial(trial, candidate.trial or candidate.model))
            if isinstance(found, ValueError):
                self.errors[number] = found
            else:
                forecasts[number] = found
        if not forecasts or any(self.candidates[number].is_fallback for number in self.errors):
            self.errors.clear()  # nothing can be compared, but all the rows may yet be enough
            return ledger
        # One that failed is entered as the first that didn't, and is dropped afterwards.
        first = next(iter(forecasts.values()))
        every = np.array([forecasts.get(number, first) for number in range(len(self.candidates))])
        return scored(ledger, every, late, origins, ledger.steps)

    def _fit(self, model: SeriesModel, rows: Rows) -> Fitted:
        """Refuse a model that is flawed, or would leave the support that the user named."""
        fitted, named = model.fit(rows), self.support
        if fitted.flaw and len(self.candidates) > 1:
            raise DataError(fitted.flaw)
        if named == "auto" or (support := fitted.description.support) == named:
            return fitted
        (low, high), (least, most) = SUPPORTS[support], SUPPORTS[named]
        if named == "count" or low < least or high > most:
            raise DataError(f"Its support is {support!r}, not {named!r}. Give it that support.")
        return fitted

    def combine(self, rows: Rows, ledger: StackingScores, opening: str) -> EnsembleFit:
        """Fit the candidates that have earned a weight to all the rows."""
        candidates, errors = self.candidates, self.errors
        members: dict[int, Fitted] = {}
        while not members:
            able = [number for number in range(len(candidates)) if number not in errors]
            if not able:
                kind = TooShortError if isinstance(errors[0], TooShortError) else DataError
                raise kind(f"No candidate could be fitted. The first failed with: {errors[0]}")
            weights = ledger.only(able).weights(ledger.steps)
            losses = np.maximum(ledger.only(able).losses(), 1e-9)
            for i in np.lexsort((-weights.mean(axis=1), losses.round(7))).tolist():
                has_earned = losses[i] == losses.min() or weights[i].max() >= WORTH_KEEPING
                if has_earned or candidates[able[i]].is_fallback:
                    self._enlist(members, able[i], rows)
        relative = dict(zip(able, (losses / losses.min()).tolist(), strict=True))
        benched = sorted(relative.keys() - members.keys() - errors.keys(), key=relative.__getitem__)
        entries = [
            *(
                Entry(candidates[i].name, i, relative[i], own.n_estimates, True)
                for i, own in members.items()
            ),
            *(Entry(candidates[i].name, i, relative[i], 0, False) for i in benched),
            *(Entry(candidates[i].name, i, math.nan, 0, False, self._reason(i)) for i in errors),
        ]
        ledger = ledger.only(list(members))
        return EnsembleFit(
            tuple(members.values()), tuple(entries), opening, rows.stop, ledger, ledger, rows.stop
        )

    def _enlist(self, members: dict[int, Fitted], number: int, rows: Rows) -> None:
        member = attempt(partial(self._fit, self.candidates[number].model, rows))
        if isinstance(member, ValueError):
            if len(self.candidates) == 1 or self.candidates[number].is_fallback:
                raise member
            self.errors[number] = member
            return
        kinds = {fitted.description.support == "count" for fitted in (member, *members.values())}
        if len(kinds) == 1:  # a mixture is of counts, or of amounts
            members[number] = member

    def _reason(self, number: int) -> str:
        """Pass on an error only if the user chose the model, and so can act on its advice."""
        is_named = self.candidates[number].is_named
        return str(self.errors[number]) if is_named else "It couldn't be fitted to this series."
