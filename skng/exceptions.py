"""The warnings and errors that skng raises, and how it gives or holds back a warning."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

__all__ = ["ConvergenceWarning", "DataError", "DataWarning"]


class ConvergenceWarning(UserWarning):
    """A fit is doubtful: it didn't converge, it lies on a boundary, or it doesn't suit the data."""


class DataWarning(UserWarning):
    """The data were used, but something in them deserves a look."""


class DataError(ValueError):
    """A series can't be modelled as asked. The message names the cause and the remedy."""


# ---- How skng gives its own warnings, and holds back those of other packages

#: A warning's text and its category.
Said = tuple[str, type[Warning]]

#: Calls reach skng through these, so a warning belongs to the line that called them.
_LIBRARIES = {"skng", "sktime", "skbase", "skpro", "sklearn", "joblib", "contextlib"}
_COLLECTED: ContextVar[list[Said] | None] = ContextVar("collected", default=None)
_FILTERS = threading.RLock()


def callers() -> Iterator[FrameType]:
    """Yield the frames of the calls under way, from the one that asks outwards.

    This is the only look at the stack. A warning needs it because the user's line lies at no fixed
    depth, and `wrapper_call` because sktime's wrappers don't pass on what they were asked.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        yield frame
        frame = frame.f_back


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, unless the warnings are being `collected`."""
    if (said := _COLLECTED.get()) is not None:
        said.append((text, category))
        return
    for depth, frame in enumerate(callers(), 1):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            return warnings.warn(text, category, stacklevel=depth)
    warnings.warn(text, category, stacklevel=2)


@contextmanager
def collected() -> Iterator[list[Said]]:
    """List this thread's warnings in place of giving them, so that a worker can return them."""
    said: list[Said] = []
    token = _COLLECTED.set(said)
    try:
        yield said
    finally:
        _COLLECTED.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Ignore another package's warnings. Threads take turns, since they share the filters."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
