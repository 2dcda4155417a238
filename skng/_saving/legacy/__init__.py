"""The migrations of earlier formats, which are imported only to open such a file."""

from collections.abc import Callable
from typing import Any

Node = dict[str, Any]


def rewritten(node: Any, rewrite: Callable[[Node], Node], seen: dict[int, Any]) -> Any:
    """Rewrite each dict of a tree, from its leaves up. What was shared stays shared."""
    if type(node) in (tuple, list):
        return type(node)(rewritten(item, rewrite, seen) for item in node)
    if type(node) is not dict:
        return node
    if id(node) not in seen:
        seen[id(node)] = rewrite(
            {key: rewritten(item, rewrite, seen) for key, item in node.items()}
        )
    return seen[id(node)]
