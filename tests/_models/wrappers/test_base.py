"""Every method of a fit reaches the fit inside, through every wrapper."""

import inspect
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import skng
from skng._data.grid import Grid
from skng._distributions.base import Scaled
from skng._engine.fitted import Description, Fitted, Report, find
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.estimation.posterior import Posterior
from skng._models.arma.estimation.uncertain import Uncertain
from skng._models.shared.outliers import OutlierFilter
from skng._models.shared.support import StructuralZeros
from skng._models.wrappers.base import Wrapped
from skng._models.wrappers.bounded import BoundedFit, Range, SoftCapFit
from skng._models.wrappers.cleaning import ImputedCensoringFit, LateStartFit, RobustFit
from skng.families import Normal
from skng.forecasting._seasonal import Deseasonalized
from skng.transformations._factors import Cycle, Profile

GRID = Grid.infer(pd.RangeIndex(70))
ALL = replace(Rows.of(np.random.default_rng(0).normal(50, 1, 70)), calendar=GRID)
HISTORY, NEW, FUTURE = ALL[:60], ALL[60:], ALL[60:].blank()
STEPS, LEVELS = np.array([0, 3]), np.array([[0.1], [0.5], [0.9]])


@dataclass(frozen=True, eq=False)
class Probe(Fitted):
    """A fit none of whose answers is the default one. It lists the methods that are called."""

    calls: list = field(default_factory=list)

    def answer(self, name, value):
        self.calls.append(name)
        return value

    def normal(self, name, n):
        return self.answer(name, Scaled(Normal(0.0, 1.0), np.full(n, 50.0), np.ones(n)))

    def every_third(self, name, rows):
        return self.answer(name, np.arange(len(rows)) % 3 == 1)

    description = property(lambda self: Description("probe", "real", 7, (40.0, 60.0)))
    n_estimates, flaw, seasons, realism = 11, "a flaw", (5.0,), 3
    is_stepwise = can_run_wild = True

    def report(self):
        return self.answer("report", Report({"answer": 42.0}))

    def arguments(self):
        return self.answer("arguments", ("Probe", {"answer": 42}))

    def advance(self, rows):
        return self.answer("advance", self)

    def rewound(self):
        return self.answer("rewound", self)

    def surprise(self, rows):
        return self.answer("surprise", (63, "a remedy"))

    def predict(self, future, steps):
        return self.normal("predict", len(steps))

    def rolling(self, rows, origins, steps):
        return self.normal("rolling", len(origins) * len(steps))

    def one_step(self, rows):
        return self.normal("one_step", len(rows))

    def smooth(self, rows, wanted):
        return self.normal("smooth", len(wanted))

    def is_closed(self, future):
        return self.every_third("is_closed", future)

    def scored(self, rows):
        return self.every_third("scored", rows)

    def in_likelihood(self, rows):
        return self.every_third("in_likelihood", rows)

    def set_aside(self, rows):
        return self.every_third("set_aside", rows)

    def paths(self, future, noise):
        return self.answer("paths", 50 + noise.scores(len(future)))

    def simulate(self, rows, noise):
        return self.answer("simulate", 50 + noise.scores(len(rows)))

    def burn_in(self):
        return self.answer("burn_in", 13)

    def tail_index(self):
        return self.answer("tail_index", 2.5)


def noise():
    return Noise(3, np.random.default_rng(0), special.ndtri(LEVELS).repeat(len(FUTURE), axis=1))


#: Each wrapper, set up so that it leaves these rows and forecasts as they are.
WRAPPERS = {
    Wrapped: Wrapped,
    BoundedFit: lambda inner: BoundedFit.around(HISTORY, Range(0.0), StructuralZeros(), inner),
    SoftCapFit: lambda inner: SoftCapFit(inner, 1, 1e9, np.full(30, 1e3)),
    RobustFit: lambda inner: RobustFit.of(lambda _: inner, HISTORY, OutlierFilter.fit(HISTORY, ())),
    ImputedCensoringFit: lambda inner: ImputedCensoringFit(inner, inner),
    LateStartFit: lambda inner: LateStartFit(inner, 5),
    Deseasonalized: lambda inner: Deseasonalized(
        inner, (Profile(Cycle(GRID, 1), None, np.ones(1)),), HISTORY
    ),
}
#: How each public member of a fit is asked for something that can be compared.
QUESTIONS = {
    "description": lambda fit: (fit.description.name, fit.description.nobs),
    "report": lambda fit: fit.report().params,
    "n_estimates": lambda fit: fit.n_estimates,
    "flaw": lambda fit: fit.flaw,
    "arguments": lambda fit: fit.arguments(),
    "seasons": lambda fit: 5.0 in fit.seasons,
    "advance": lambda fit: type(fit.advance(NEW)) is type(fit),
    "rewound": lambda fit: type(fit.rewound()) is type(fit),
    "surprise": lambda fit: fit.surprise(NEW),
    "predict": lambda fit: fit.predict(FUTURE, STEPS).ppf(LEVELS),
    "rolling": lambda fit: fit.rolling(NEW, np.array([0, 2]), STEPS).ppf(LEVELS),
    "is_closed": lambda fit: fit.is_closed(FUTURE),
    "paths": lambda fit: fit.paths(FUTURE, noise()),
    "one_step": lambda fit: fit.one_step(HISTORY).ppf(LEVELS),
    "smooth": lambda fit: fit.smooth(HISTORY, STEPS).ppf(LEVELS),
    "scored": lambda fit: fit.scored(HISTORY),
    "in_likelihood": lambda fit: fit.in_likelihood(HISTORY),
    "set_aside": lambda fit: fit.set_aside(HISTORY),
    "simulate": lambda fit: fit.simulate(FUTURE, noise()),
    "realism": lambda fit: fit.realism,
    "is_stepwise": lambda fit: fit.is_stepwise,
    "burn_in": lambda fit: fit.burn_in(),
    "tail_index": lambda fit: fit.tail_index(),
    "can_run_wild": lambda fit: fit.can_run_wild,
}
#: A soft cap takes the tail on logs, which gives it all its moments.
CHANGED = {(SoftCapFit, "tail_index"): np.inf, (SoftCapFit, "can_run_wild"): False}
#: These wrap only the papers' model, and have forecasts of their own.
AROUND_AN_ARMA = {
    Uncertain: {"method": "auto"},
    Posterior: {"method": "bayes", "effective_draws": 20},
}


def subclasses(cls):
    return {cls}.union(*map(subclasses, cls.__subclasses__()))


def test_every_wrapper_and_every_method_is_tried():
    wrappers = {cls for cls in subclasses(Wrapped) if not issubclass(cls, tuple(AROUND_AN_ARMA))}
    assert wrappers == set(WRAPPERS)
    members = {name for name, _ in inspect.getmembers(Fitted) if not name.startswith("_")}
    # A wrapper's parts and batch are its own. So is a refit, which is asked only as tested below.
    assert members - {"parts", "batch_class", "refit"} == set(QUESTIONS)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("wrapper", WRAPPERS, ids=lambda cls: cls.__name__)
def test_a_method_is_forwarded(wrapper, question):
    alone, inside = Probe(), Probe()
    wrapped = WRAPPERS[wrapper](inside)
    assert type(wrapped) is wrapper
    inside.calls.clear()
    expected, answer = QUESTIONS[question](alone), QUESTIONS[question](wrapped)
    if (wrapper, question) in CHANGED:
        assert answer == CHANGED[wrapper, question]
        return
    assert set(alone.calls) <= set(inside.calls)
    if isinstance(expected, np.ndarray):
        np.testing.assert_allclose(answer, expected, rtol=1e-8)
    else:
        assert answer == expected


@pytest.mark.parametrize("wrapper", WRAPPERS, ids=lambda cls: cls.__name__)
def test_a_wrapper_that_keeps_its_structure_refits_the_fit_inside(wrapper):
    class Lasting(Probe):
        description = property(lambda self: replace(Probe().description, provisional=False))

        def refit(self, rows):
            return self.answer("refit", self)

    wrapped = WRAPPERS[wrapper](inside := Lasting())
    assert wrapped.description.provisional or (wrapped.refit(ALL) and "refit" in inside.calls)


@pytest.mark.parametrize("wrapper", AROUND_AN_ARMA, ids=lambda cls: cls.__name__)
def test_what_a_wrapper_of_an_arma_has_no_view_on_is_forwarded(wrapper):
    forecaster = skng.JSForecaster("lognormal", (1, 0), **AROUND_AN_ARMA[wrapper])
    wrapped = find(forecaster.fit(pd.Series(HISTORY.y))._series().fitted, wrapper)
    its_own = {"arguments", "report", "predict", "rolling", "paths", "one_step"}
    for question in QUESTIONS.keys() - its_own:
        np.testing.assert_equal(QUESTIONS[question](wrapped), QUESTIONS[question](wrapped.inner))


def test_paths_and_quantiles_pass_through_the_same_map():
    wrapped = BoundedFit.around(HISTORY, Range(49.5, 51.0), StructuralZeros(), Probe())
    expected = np.clip(50 + special.ndtri(LEVELS), 49.5, 51).repeat(len(FUTURE), axis=1)
    np.testing.assert_allclose(wrapped.paths(FUTURE, noise()), expected)
    np.testing.assert_allclose(wrapped.predict(FUTURE, np.arange(10)).ppf(LEVELS), expected)
