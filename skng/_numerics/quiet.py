"""Holds back the interpreter's warnings, or its garbage collector, for a while."""

import gc
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def muted() -> Iterator[list[type]]:
    """Ignore this thread's warnings, and list their categories.

    ``warnings.catch_warnings`` saves and restores the whole process's filters, so two threads that
    overlap in it can leave every later warning muted.
    """
    thread, seen = threading.get_ident(), []

    class InThisThread(type):
        def __subclasscheck__(cls, category: type) -> bool:
            if is_ours := threading.get_ident() == thread:
                seen.append(category)
            return is_ours

    anything: Any = InThisThread("Muted", (Warning,), {})
    warnings.simplefilter("ignore", anything)
    try:
        yield seen
    finally:
        filters: Any = warnings.filters
        with suppress(ValueError):  # another thread's catch_warnings may have dropped it
            filters.remove(("ignore", None, anything, None, 0))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Spare an import the collector's passes, which free nothing and take a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
