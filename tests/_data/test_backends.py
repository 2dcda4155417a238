"""Workers give what one process would, whatever the back end and whatever befalls them."""

import os
import pickle
from dataclasses import dataclass
from functools import partial

import pandas as pd
import pytest
from composition_support import lognormal, panel_of, quarterly, seasonal

from skng import GlobalRegressionForecaster
from skng._data import backends
from skng._engine.model import Prior
from skng._engine.parallel import Parcel

FH = [1, 3]


@dataclass(frozen=True, eq=False)
class Trees(Prior):
    nodes: bytes
    inner: Prior | None = None


def on(backend, forecaster, **params):
    return forecaster.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})


def assert_same_as_serial(backend, params=None):
    panel = panel_of({k: quarterly(44, k) for k in range(40)})
    is_old = panel.groupby("shop").cumcount() < 40
    for model in (lognormal(), seasonal()):
        spread = model.clone()
        spread.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})
        forecasts = [
            f.fit(panel[is_old]).update(panel[~is_old]).predict_quantiles(FH)
            for f in (model, spread)
        ]
        pd.testing.assert_frame_equal(*forecasts, check_exact=True)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_joblib_equals_serial(backend):
    assert_same_as_serial(backend, {"n_jobs": 2})


@pytest.mark.parametrize("workers", [2, 500])
def test_a_round_keeps_every_worker_busy_and_is_only_part_of_the_panel(workers, monkeypatch):
    rounds = []

    def in_reverse(function, parcels, *_):
        rounds.append(len(parcels))
        return [function(parcel, None) for parcel in reversed(parcels)]

    monkeypatch.setattr(backends, "parallelize", in_reverse)
    run, numbers = backends.runner_of(on("threading", lognormal(), n_jobs=workers)), range(100_000)
    assert run.map(int, numbers) == list(numbers)
    assert min(rounds[:-1]) >= workers and len(rounds) >= 4


def test_a_prior_is_packed_once_and_does_not_come_back():
    inner = Trees(os.urandom(100_000))
    outer, published = Trees(os.urandom(100_000), inner), []
    pack = backends.Packer(lambda data: published.append(data) or data)
    parcels = [pack(Parcel(i, lambda: [(outer, outer.inner, Trees(b"new"))])) for i in range(5)]
    assert sum(map(len, published)) < 1.01 * len(pickle.dumps(outer.nodes + inner.nodes))
    for packed in parcels:
        reply = backends.work(packed.data, packed.shelf())
        assert len(packed.data) + len(reply) < 5000
        (first, second, new), *_ = packed.opened(reply).results
        assert first is outer and second is inner and new.nodes == b"new"


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("dask.distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster_equals_serial(client):
    assert_same_as_serial("dask")
    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 0


@pytest.mark.slow
def test_a_cluster_outlives_the_worker_that_was_sent_the_trees(client, monkeypatch):
    panel = panel_of({k: quarterly(44, k) for k in range(64)})
    expected = GlobalRegressionForecaster(4).fit(panel).predict_quantiles(FH)
    opened, submit, sent, answers = backends.Packed.opened, client.submit, [], []

    def kill_on_the_way(packed, reply):
        answers.append(reply)
        if len(answers) == 3:
            (trees,) = packed.shelf().values()
            holders = list(client.who_has([trees])[trees.key])
            pids = client.run(os.getpid, workers=holders)
            for pid in pids.values():  # this test's own workers, which their nannies replace
                psutil.Process(pid).kill()
        return opened(packed, reply)

    def record(*call, key):
        sent.append(key.partition("-")[0])
        return submit(*call, key=key)

    psutil = pytest.importorskip("psutil")
    before = set(client.run(os.getpid).values())
    monkeypatch.setattr(backends.Packed, "opened", kill_on_the_way)
    monkeypatch.setattr(client, "submit", record)
    forecaster = on("dask", GlobalRegressionForecaster(4)).fit(panel)
    pd.testing.assert_frame_equal(forecaster.predict_quantiles(FH), expected, check_exact=True)
    assert not before <= set(client.run(os.getpid).values())
    assert sent.count("skng_prior") == 2 < sent.count("skng_parcel")  # a fit and a forecast
    assert len({id(each.fitted.prior) for each in forecaster._panel.fitted_series.values()}) == 1


@pytest.mark.slow
def test_an_error_on_a_cluster_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        backends.runner_of(on("dask", lognormal())).map(partial(divmod, 1), range(100))
