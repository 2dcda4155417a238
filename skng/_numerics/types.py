"""Type aliases shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A number, or an array that broadcasts with time on its last axis.
Numeric: TypeAlias = Any
