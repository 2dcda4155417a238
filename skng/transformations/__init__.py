"""Transformers, and what their products with forecasters are."""

from collections.abc import Callable
from typing import Any

#: Each makes one of our pipelines of a transformer and a forecaster, or else returns None. The
#: pipelines are built on both, so they enter themselves here.
_PIPELINES: list[Callable[[Any, Any], Any]] = []


def _product(transformer: Any, forecaster: Any) -> Any:
    """Return ``transformer * forecaster`` if one of our pipelines suits it, and otherwise None."""
    pipelines = (make(transformer, forecaster) for make in _PIPELINES)
    return next((pipeline for pipeline in pipelines if pipeline is not None), None)
