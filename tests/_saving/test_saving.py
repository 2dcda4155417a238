"""Saved models are a plain schema, and go on as their twins do."""

import hashlib
import inspect
import io
import json
import os
import pickle
import subprocess
import sys
from copy import deepcopy
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, panel_of, quarterly, seasonal
from fixtures.make_saved_models import (
    FAR,
    FORMAT_1,
    MODELS,
    PLAIN,
    behaviour,
    covariates_of,
    launched,
)
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster

import skng
from skng._data.internals import SKTIME_ATTRIBUTES
from skng._saving import schema

TESTS = Path(__file__).parents[1]
SAVED = sorted(TESTS.glob("fixtures/format_*/*.pickle"))
#: The SHA-256 of the names and contents of the files that each release saved.
RELEASED = {
    "format_1": "83af579f378595f6d61bff86be8d3585886e8f6730da2499b84dbc99539d4e65",
    "format_2": "dd053ac98a75c4d5aece926d95f0c2309f7246046f691faca10ce179c82b64e8",
    "format_3": "af62eb43a1d97c35440f018fc427f98c8d42bb2a135f633090c450d27dc04067",
}
#: Standard errors come from numerical derivatives, which move with the last digit of an estimate.
TOLERANCES = {"stderr": 1e-2}
#: By model, the estimates that lie on a ridge. Format 1's release stored mostly rounding error as
#: their standard errors, so `test_a_standard_error_beside_a_ridge` has outside figures instead.
ON_A_RIDGE = {"auto_spiky": [7], "family_gb2": [0, 2, 3, 4], "family_johnsonsu": [0, 1, 2, 3]}
#: A constant is estimated again once another value arrives, so only its first forecasts carry over.
CONSTANTS = ("constant", "bayes_constant")
#: Format 3's release gave these a point forecast that wasn't the mean of their distribution.
WIDENED_PIPELINES = (
    "pipeline",
    "pipeline_found",
    "pipeline_imputed",
    "pipeline_panel",
    "pipeline_two",
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_file = pytest.mark.parametrize("path", SAVED, ids=lambda p: f"{p.parent.name}-{p.stem}")


@cache
def fitted(name):
    return MODELS[name]()


def assert_alike(actual, expected):
    assert actual["index"] == expected["index"]
    for key in expected.keys() - {"index"}:
        rtol = TOLERANCES.get(key, 1e-6)
        np.testing.assert_allclose(actual[key], expected[key], rtol, atol=1e-12, err_msg=key)


def is_estimated_on_loading(path):
    """Format 2 held no estimates of structural and periodic models."""
    saved = path.read_bytes()
    return path.parent.name == "format_2" and any(
        key in saved for key in (b"n_models", b"norms", b"priors_")
    )


def assert_within_a_tenth_of_the_interval(actual, expected):
    assert actual["index"] == expected["index"]
    found, old = (np.reshape(said["values"], (-1, 3)) for said in (actual, expected))
    limit = 0.1 * (old[:, 2:] - old[:, :1])
    is_count = (old == old.round()).all()  # whose quantiles move in whole steps
    assert (np.abs(found - old) <= np.maximum(limit, is_count)).all(), (found, old)


def mean_of_quantiles(model):
    scores = np.linspace(-7.5, 7.5, 301)
    quantiles = model.predict_quantiles(FAR, alpha=stats.norm.cdf(scores)).to_numpy()
    return np.average(quantiles.reshape(-1, len(scores)), axis=1, weights=stats.norm.pdf(scores))


def assert_says_what_it_did(model, path):
    actual, expected = (
        behaviour(model, path.stem),
        json.loads(path.with_suffix(".json").read_text()),
    )
    if is_estimated_on_loading(path):
        return assert_within_a_tenth_of_the_interval(actual, expected)
    if path.parent.name == "format_3" and path.stem == "unfitted":  # It is fitted by today's code.
        expected = behaviour(MODELS["unfitted"]())
    if path.parent.name == "format_3" and path.stem in WIDENED_PIPELINES:
        # Two quadratures of a mixture's quantiles agree less closely than a file and its record.
        mean = mean_of_quantiles(pickle.loads(path.read_bytes()))
        np.testing.assert_allclose(actual["point"], mean, rtol=1e-4)
        del expected["point"]
    for said in (actual, expected):
        if path.parent.name == "format_1" and path.stem in ON_A_RIDGE:
            said["stderr"] = np.delete(said["stderr"], ON_A_RIDGE[path.stem])
        if path.stem in CONSTANTS:
            said["values"] = said["values"][:9]
    assert_alike(actual, expected)


@pytest.mark.parametrize("name", ["family_gb2", "family_johnsonsu"])
def test_a_standard_error_beside_a_ridge(name):
    model = pickle.loads((TESTS / f"fixtures/format_1/{name}.pickle").read_bytes())
    found = model.get_fitted_params()
    expected = ((1 - found["ar"][0] ** 2) / found["nobs"]) ** 0.5
    assert found["stderr"]["ar.L1"] == pytest.approx(expected, rel=0.05)
    assert (found["stderr"].iloc[ON_A_RIDGE[name]] > 0).all()


@pytest.mark.parametrize("name", ["auto_mixed", "auto_spiky", "x_auto", "auto_pooled"])
def test_arma_parameters_weights_and_priors_carry_over_from_format_2(name):
    class Raw(pickle.Unpickler):
        def find_class(self, module, name):
            keep = {"__setstate__": lambda self, state: vars(self).update(state)}
            return type(name, (), keep) if module == "skng" else super().find_class(module, name)

    saved = (TESTS / f"fixtures/format_2/{name}.pickle").read_bytes()
    old, model = Raw(io.BytesIO(saved)).load().fitted, pickle.loads(saved)
    for key, series in old["panel"]["series"]:
        new = model._panel.fitted_series[key].fitted
        np.testing.assert_array_equal(new.first_scores.scores, series["model"]["scores"]["scores"])
        for member, saved_member in zip(new.members, series["model"]["members"], strict=True):
            if "parameters" in saved_member:
                assert member.model.values(member.x)["ar"] == pytest.approx(
                    saved_member["parameters"]["ar"]
                )
    pools = [pool for _, pool in old["pools"].get("items", ())]
    for known, pool in zip(model._panel.priors, pools, strict=True):
        assert known.prior.shares == pool["shares"]
        np.testing.assert_array_equal(
            known.prior.priors["StructuralForecaster"].seasons, pool["seasons"]
        )


@each_file
def test_a_saved_model_says_what_it_did(path):
    assert_says_what_it_did(pickle.loads(path.read_bytes()), path)


@pytest.mark.slow
@each_file
def test_a_saved_model_saves_again_refits_and_clones(path):
    model = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    assert_says_what_it_did(model, path)
    assert (
        model.clone().get_params().keys() == model.get_params().keys()
        and not model.clone().is_fitted
    )
    if not isinstance(model, skng.MultiplicativeDeseasonalizer):
        given = covariates_of(path.stem)
        before = model.cutoff[0]
        model.update(model.predict([1], **given), update_params=True, **given)
        assert model.cutoff[0] > before
        assert np.isfinite(model.predict_interval([1, 2], **given)).all(axis=None)
        assert "=====" in model.summary() if "foreign" not in path.stem else model.is_fitted


@pytest.mark.parametrize("folder", RELEASED)
def test_the_files_of_a_release_are_untouched(folder):
    checksum = hashlib.sha256()
    for path in sorted((TESTS / "fixtures" / folder).iterdir()):
        checksum.update(path.name.encode() + path.read_bytes())
    assert checksum.hexdigest() == RELEASED[folder]


def test_every_format_has_its_fixtures():
    names = {path.parent.name: set() for path in SAVED}
    for path in SAVED:
        names[path.parent.name].add(path.stem)
    assert names["format_1"] == set(FORMAT_1)
    assert names[f"format_{schema.FORMAT}"] == set(MODELS)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = module == "skng" and name in skng.__all__
        plain = ("numpy", "builtins", "datetime")
        assert is_public or module.partition(".")[0] in plain, f"{module}.{name}"
        return super().find_class(module, name)


def keys_of(node):
    if isinstance(node, dict):
        yield from node
        node = list(node.values())
    for child in node if isinstance(node, list | tuple) else ():
        yield from keys_of(child)


KINDS = ["js", "garch", "bayes", "separ", "auto", "hierarchy", "pipeline", "deseasonalizer"]


@pytest.mark.parametrize("name", KINDS)
def test_a_pickle_holds_only_public_names_and_natural_parameters(name):
    model = fitted(name)
    twin = PublicOnly(io.BytesIO(pickle.dumps(model))).load()
    assert_alike(behaviour(twin), behaviour(deepcopy(model)))
    private = SKTIME_ATTRIBUTES | {"x", "state", "states", "layout", "unseen", "proposal"}
    assert not private & set(keys_of(model.__getstate__()))


def test_parameters_are_saved_by_name_in_natural_units():
    model = skng.JSForecaster("lognormal", (2, 0), method="mle").fit(PLAIN)
    ((_, series),) = model.__getstate__()["fitted"]["panel"]["series"]
    saved, params = series["model"]["parameters"], model.get_fitted_params()["params"]
    assert saved["ar"] == pytest.approx(params[["ar.L1", "ar.L2"]].to_dict())
    assert np.exp(saved["centre"]["centre"]) == pytest.approx(params["marginal.scale"])


def test_dates_as_labels_are_plain_too():
    model = lognormal().fit(panel_of({pd.Timestamp("2020"): quarterly()}))
    twin = PublicOnly(io.BytesIO(pickle.dumps(model))).load()
    pd.testing.assert_frame_equal(twin.predict([1]), model.predict([1]))


def test_an_argument_added_later_gets_its_default():
    saved = skng.JSForecaster("gamma", (1, 0), mode="median").fit(PLAIN).__getstate__()
    del saved["arguments"]["on_error"]
    model = object.__new__(skng.JSForecaster)
    model.__setstate__(saved)
    assert model.on_error == inspect.signature(skng.JSForecaster).parameters["on_error"].default
    assert model.update(PLAIN[-1:]).mode == "median"


def test_config_tags_and_attached_attributes_are_kept():
    model = lognormal().set_config(remember_data=True).set_tags(authors="me").fit(PLAIN)
    model.note = "checked"
    twin = pickle.loads(pickle.dumps(model))
    assert (twin.get_tag("authors"), twin.note) == ("me", "checked")
    assert twin.get_config()["remember_data"]
    pd.testing.assert_series_equal(twin._y, PLAIN)


def test_a_loaded_model_refits_as_its_twin_does():
    y = quarterly()
    for model in (lognormal(), seasonal(), seasonal(NaiveForecaster())):
        twin = pickle.loads(pickle.dumps(model.fit(y[:60], fh=[1, 2])))
        pd.testing.assert_series_equal(
            twin.update(y[60:]).predict(), model.update(y[60:]).predict()
        )


def test_a_newer_format_is_refused(monkeypatch):
    for name in ("js", "pipeline", "deseasonalizer"):
        with monkeypatch.context() as patch:
            patch.setattr(schema, "FORMAT", schema.FORMAT + 1)
            saved = pickle.dumps(fitted(name))
        with pytest.raises(ValueError, match="Upgrade skng"):
            pickle.loads(saved)


READER = """
import json, pickle, sys
import joblib
from sktime.base import load
from fixtures.make_saved_models import behaviour

def opened(name):
    with open(f"{name}.pickle", "rb") as file:
        return pickle.load(file), joblib.load(f"{name}.joblib"), load(name)

print(json.dumps({name: [behaviour(model) for model in opened(name)] for name in sys.argv[1:]}))
"""


@pytest.mark.slow
def test_round_trips_in_a_new_process(tmp_path):
    for name in KINDS:
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(fitted(name)))
        joblib.dump(fitted(name), tmp_path / f"{name}.joblib")
        fitted(name).save(tmp_path / name).close()
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)])}
    output = subprocess.check_output([sys.executable, "-c", READER, *KINDS], cwd=tmp_path, env=env)
    for name, results in json.loads(output).items():
        for result in results:
            assert_alike(result, behaviour(deepcopy(fitted(name))))


def long_series():
    hours, rng = pd.date_range("2024-01-01", periods=24 * 120, freq="h"), np.random.default_rng(0)
    level = 50 + 20 * np.sin(hours.hour.to_numpy() * np.pi / 12) + 10 * (hours.dayofweek >= 5)
    return pd.Series(level * rng.lognormal(0, 0.05, len(hours)), hours)


@pytest.mark.parametrize(
    "cls",
    [skng.StructuralForecaster, skng.PeriodicRegressionForecaster, skng.AutoNonGaussianForecaster],
)
def test_a_long_series_is_saved_small_and_whole(cls, monkeypatch):
    y = long_series()
    model = cls().fit(y[:-100]).update(y[-100:-30], update_params=False)
    saved = pickle.dumps(model)
    assert len(saved) < 300_000 + 8 * len(y)

    def forbidden(*_):
        raise AssertionError("Nothing may be estimated or drawn again.")

    monkeypatch.setattr("skng._models.periodic.regressions.solve_ridge", forbidden)
    monkeypatch.setattr("skng._models.structural.average.draw_models", forbidden)
    monkeypatch.setattr("skng._models.structural.gaussian.GaussianMembers.initial", forbidden)
    twins = [one.update(y[-30:], update_params=False) for one in (pickle.loads(saved), model)]
    np.testing.assert_allclose(*(one.predict_quantiles(24) for one in twins), rtol=1e-9)


def test_a_short_series_adds_about_a_kilobyte():
    def size(count):
        y = panel_of({k: quarterly(40, k) for k in range(count)})
        return len(pickle.dumps(skng.AutoNonGaussianForecaster(4).fit(y)))

    assert (size(30) - size(10)) / 20 < 1500 + 8 * 40


def test_the_migrations_are_imported_only_on_demand():
    code = (
        "import pickle as p, sys, skng; p.loads(p.dumps(skng.JSForecaster())); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=TESTS.parent)
    assert b"skng._saving.schema" in modules and b"skng._saving.legacy" not in modules


def wandering_hours():
    rng = np.random.default_rng(3)
    shapes = rng.normal(0, 0.03, (100, 24)).cumsum(axis=0).ravel()
    logs = shapes + rng.normal(0, 0.012, 2400).cumsum() + rng.normal(0, 0.04, 2400)
    return pd.Series(20 * np.exp(logs), pd.date_range("2020", periods=2400, freq="h"))


@pytest.mark.parametrize(
    ("cls", "make"),
    [
        (skng.AutoNonGaussianForecaster, wandering_hours),
        (skng.AutoNonGaussianForecaster, launched),
        (skng.PeriodicRegressionForecaster, launched),
    ],
)
def test_a_model_that_left_out_the_first_rows_does_so_when_loaded(cls, make):
    model = cls().fit(make())
    twin = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(twin.predict_quantiles(FAR), model.predict_quantiles(FAR), 1e-12)
