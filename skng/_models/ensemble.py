"""The best few models of a selection, forecasting as one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skng._models.blends import blend
from skng._models.fit import Fit
from skng._models.fitted import Fitted
from skng._models.kinds import saved_as
from skng._models.laws import Law
from skng._models.mle import refit_mle
from skng._models.rows import Rows
from skng._models.spec import Spec
from skng._numerics.types import Array

#: All but the best member are fitted only to about this much log-likelihood.
ROUGH = 0.3
#: With more paths than scores here, quantiles are read from a table at these scores.
_PATH_SCORES = np.linspace(-6, 6, 4001)


@saved_as("entry")
@dataclass(frozen=True)
class Entry:
    """How one candidate fared."""

    name: str
    #: Its place in the list of candidates.
    number: int
    #: Its penalised loss over the best candidate's.
    loss: float
    n_params: int
    used: bool
    error: str


@saved_as("ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble(Fitted):
    """The members, best first, and the record of the selection."""

    members: tuple[Fit, ...]
    entries: tuple[Entry, ...]
    #: If the data allowed no real choice, what is needed to choose again: a `Selector`'s fields.
    provisional: tuple[Spec, tuple[int, ...]] | None

    @property
    def best(self) -> Fit:
        return self.members[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        """A member's doubts matter only when it stands alone."""
        return self.best.doubts if len(self.members) == 1 or self.best.degenerate else ()

    def advance(self, rows: Rows) -> Self:
        return replace(self, members=tuple(member.advance(rows) for member in self.members))

    def rewound(self) -> Self:
        return replace(self, members=tuple(member.rewound() for member in self.members))

    def refit(self, rows: Rows) -> Fitted:
        if self.provisional is not None:
            from skng._models.selection import Selector

            return Selector(*self.provisional)(rows)
        others = [
            refit_mle(m, rows, ROUGH) if type(m) is Fit else m.refit(rows).best
            for m in self.members[1:]
        ]
        return replace(self, members=(self.best.refit(rows).best, *others))

    def predict(self, future: Rows, steps: Array) -> Law:
        return blend([member.predict(future, steps) for member in self.members])

    def one_step(self, rows: Rows) -> Law:
        return blend([member.one_step(rows) for member in self.members])

    def paths(self, future: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Take the dependence between steps from the best member, and each step's law from all."""
        if len(self.members) == 1:
            return self.best.paths(future, n_paths, rng)
        steps, skipped = np.arange(len(future)), len(self.best.unseen)
        outlook = self.best.outlook(self.best.model.level.design(future))
        latent = outlook.paths(n_paths, rng)[:, skipped:]
        scores = outlook.law(steps + skipped, self.best.model.spec.seed).to_normal(latent)
        scores, law = (
            np.clip(scores, _PATH_SCORES[0], _PATH_SCORES[-1]),
            self.predict(future, steps),
        )
        if n_paths <= len(_PATH_SCORES):
            return law.from_normal(scores)
        table = law.from_normal(_PATH_SCORES[:, None])
        columns = zip(scores.T, table.T, strict=True)
        values = np.array([np.interp(z, _PATH_SCORES, quantiles) for z, quantiles in columns]).T
        return np.round(values) if law.is_count else values

    def simulate(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Use the best member that has a stationary state, if any has."""
        stationary = (member for member in self.members if not member.model.spec.order[1])
        return next(stationary, self.best).simulate(rows, n_paths, rng)
