"""The names under which private classes appear in a saved model."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

KINDS: dict[str, type] = {}


def saved_as(kind: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved as plain data. The class may move; its kind and fields may not."""

    def register(cls: Class) -> Class:
        KINDS[kind] = cls
        return cls

    return register
