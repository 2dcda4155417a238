"""sktime's ``backend:parallel`` config, as a `Runner`."""

from functools import partial
from typing import Any

from sktime.utils.parallel import parallelize

from skng._engine.parallel import Parcel, Runner


def runner_of(estimator: Any) -> Runner:
    """Return the runner that an estimator's config asks for."""
    config = estimator.get_config()
    if (backend := config["backend:parallel"]) in (None, "None"):
        return Runner()
    backend = "dask" if backend == "dask_lazy" else backend
    return Runner(partial(_send, backend, config["backend:parallel:params"]))


def _send(backend: str, params: dict[str, Any] | None, parcels: list[Parcel]) -> list[Any]:
    return parallelize(_work, parcels, None, backend, params)


def _work(parcel: Parcel, meta: Any) -> Any:
    return parcel.work()
