"""The schemas of the papers' models: their structure, and their parameters by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.rows import Rows
from skng._models.arma.chosen import Chosen
from skng._models.arma.components.arima import Arima
from skng._models.arma.components.layout import Values
from skng._models.arma.components.level import Level
from skng._models.arma.components.marginal import BOUNDS, Atoms, MarginalComponent
from skng._models.arma.components.shocks import VOLATILITIES, Innovations
from skng._models.arma.estimation.bayes import Improper, MixedPosterior
from skng._models.arma.estimation.ledolter import LedolterPosterior, from_natural, natural
from skng._models.arma.estimation.mle import MLEFit
from skng._models.arma.estimation.posterior import WeightedDraws
from skng._models.arma.estimation.separ import SEPARFit
from skng._models.arma.estimation.uncertain import Uncertain
from skng._models.arma.fit import ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec
from skng._numerics import Array

_FACTS = ("request", "loglik", "nobs", "converged", "degenerate", "extremes")


def _describe_model(model: ArmaProcess) -> Schema:
    level = model.level
    return {
        "spec": model.spec,
        "support": model.support,
        "marginal": model.marginal.family,
        "trend": level.trend,
        "covariates": level.covariates,
        "regressor_means": level.centres,
        "regressor_deviations": level.widths,
        "harmonics": level.waves,
        "spread_harmonics": level.spread_waves,
        # The precisions of the harmonics' priors are in units of the data's spread.
        "harmonic_precisions": level.precisions,
        "data_spread": level.unit,
        "calendar": level.calendar,
        "seasonal_lags": model.arima.seasonal_lags,
        "backcast": model.volatility.backcast,
        "resolution": model.resolution,
    }


def _restore_model(schema: Schema, values: Values, y: Array) -> ArmaProcess:
    spec = schema["spec"]
    family = schema["marginal"]
    unit = schema["data_spread"]
    level = Level(
        schema["trend"],
        schema["covariates"],
        schema["regressor_means"],
        schema["regressor_deviations"],
        schema["harmonics"],
        schema["harmonic_precisions"],
        schema["spread_harmonics"],
        unit,
        schema.get("calendar"),
    )
    low, high = family.bounds()
    centre = values.get("centre", {}).get("centre", 0.0)
    marginal = MarginalComponent.of(family, y[(y > low) & (y < high)], centre, unit)
    # The search's ranges came from the data of the first fit, which may have been fewer.
    domains = {k: domain._holding(values["marginal"][k]) for k, domain in marginal.domains.items()}
    return ArmaProcess(
        spec,
        schema["support"],
        replace(marginal, domains=domains),
        Atoms(level, {bound: len(values[bound]) - 1 for bound in BOUNDS if bound in values}),
        level,
        Arima.of(spec, schema["seasonal_lags"]),
        Innovations(spec.shock, unit if "sd" in values else None),
        VOLATILITIES[spec.volatility](schema["backcast"]),
        schema["resolution"],
    )


def _lag_places(model: ArmaProcess) -> list[int]:
    blocks = {parameter.block for parameter in model.arima.parameters()}
    return [i for i, parameter in enumerate(model.layout.parameters) if parameter.block in blocks]


def _point_codec(kind: str, cls: type[ArmaFit], *extra_fields: str) -> Codec:
    """Return the codec of a point fit that also has some plain `extra_fields`."""

    def describe(fit: ArmaFit, history: Rows) -> Schema:
        return {
            "structure": _describe_model(fit.model),
            "parameters": fit.model.values(fit.x),
            # Near a unit root, the last digit of a lag shows in the forecasts.
            "lag_coordinates": fit.x[_lag_places(fit.model)],
            "training": codecs.describe_rows(fit.training, history),
            "warnings": codecs.describe_warnings(fit.warnings),
            "reports_all": fit.reports_all,
            **{name: getattr(fit, name) for name in _FACTS + extra_fields},
        }

    def restore(schema: Schema, history: Rows) -> ArmaFit:
        training = codecs.restore_rows(schema["training"], history)
        values = schema["parameters"]
        model = _restore_model(schema["structure"], values, training.usable())
        x = model.coordinates(values)
        if "lag_coordinates" in schema:
            x[_lag_places(model)] = schema["lag_coordinates"]
        return cls(
            model=model,
            x=x,
            training=training,
            warnings=codecs.restore_warnings(schema["warnings"]),
            state=np.empty(0),
            unseen=np.empty(0),
            reports_all=schema.get("reports_all", False),
            **{name: schema[name] for name in _FACTS + extra_fields},
        )

    return Codec(kind, cls, describe, restore)


def _describe_ledolter(posterior: LedolterPosterior, history: Rows) -> Schema:
    draws = posterior.draws
    return {
        "centre": codecs.describe(posterior.inner, history),
        "draws": natural(posterior.inner.model, draws.coefficients),
        "beta": draws.beta,
        "sd": draws.sigma,
        "residual_norms": draws.norms,
        "weights": draws.weights,
        "beta_prior": posterior.prior,
        "wanted": posterior.wanted,
    }


def _restore_ledolter(schema: Schema, history: Rows) -> LedolterPosterior:
    centre = codecs.restore(schema["centre"], history)
    rest: Any = (schema[name] for name in ("beta", "sd", "residual_norms", "weights"))
    coefficients = from_natural(centre.model, schema["draws"], len(schema["weights"]))
    draws = WeightedDraws(coefficients, *rest)
    return LedolterPosterior(centre, draws, schema["beta_prior"], schema["wanted"], np.empty(0))


def _describe_mixed(posterior: MixedPosterior, history: Rows) -> Schema:
    rows = [posterior.inner.model.values(x) for x in posterior.draws]
    draws = {
        block: {name: np.array([row[block][name] for row in rows]) for name in names}
        for block, names in rows[0].items()
    }
    sizes = {"count": len(rows), "effective": posterior.effective_size, "wanted": posterior.wanted}
    return {"centre": codecs.describe(posterior.inner, history), "draws": draws, **sizes}


def _restore_mixed(schema: Schema, history: Rows) -> MixedPosterior:
    centre = codecs.restore(schema["centre"], history)
    blocks = schema["draws"].items()
    rows = (
        {
            block: {name: float(draws[i]) for name, draws in by_name.items()}
            for block, by_name in blocks
        }
        for i in range(schema["count"])
    )
    draws = np.array([centre.model.coordinates(values) for values in rows])
    return MixedPosterior(centre, draws, schema["effective"], schema["wanted"])


def _describe_uncertain(fitted: Uncertain, history: Rows) -> Schema:
    neighbours = [neighbour.model.values(neighbour.x) for neighbour in fitted.neighbours]
    centre = codecs.describe(fitted.inner, history)
    return {"centre": centre, "neighbours": neighbours, "recent_spread": fitted.recent_spread}


def _restore_uncertain(schema: Schema, history: Rows) -> Uncertain:
    centre = codecs.restore(schema["centre"], history)
    places = map(centre.model.coordinates, schema["neighbours"])
    neighbours = tuple(replace(centre, x=x) for x in places)
    return Uncertain(centre, neighbours, schema.get("recent_spread", 1.0))


def _describe_chosen(chosen: Chosen, history: Rows) -> Schema:
    members = [codecs.describe(member, history) for member in chosen.members]
    return {"members": members, "weights": chosen.weights, "ranking": chosen.ranking}


def _restore_chosen(schema: Schema, history: Rows) -> Chosen:
    members = tuple(codecs.restore(member, history) for member in schema["members"])
    return Chosen(members, schema["weights"], schema["ranking"])


codecs.register(
    Codec("uncertain", Uncertain, _describe_uncertain, _restore_uncertain),
    Codec("chosen", Chosen, _describe_chosen, _restore_chosen),
    ByFields("spec", Spec),
    _point_codec("mle", MLEFit),
    _point_codec("separ", SEPARFit, "method"),
    _point_codec("improper", Improper),
    Codec("posterior", MixedPosterior, _describe_mixed, _restore_mixed),
    Codec("ledolter", LedolterPosterior, _describe_ledolter, _restore_ledolter),
)
