"""The migration from format 3. Format 4 only adds kinds of model, and entries with defaults."""

from typing import Any

from skng._saving.legacy import Node


def upgrade(saved: Node, cls: Any) -> Node:
    """Return the format-4 schema of an estimator."""
    return saved
