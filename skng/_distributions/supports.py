"""The sets of values that a series can take."""

import math

#: The least and greatest value of each support.
SUPPORTS = {
    "real": (-math.inf, math.inf),
    "positive": (0.0, math.inf),
    "nonnegative": (0.0, math.inf),
    "unit": (0.0, 1.0),
    "count": (0.0, math.inf),
}
