"""Families as a user would write them, in a file of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skng.families import Domain, LocationScale, Positive


@dataclass
class Logistic(LocationScale):
    loc: Any = None
    scale: Any = None

    name = "logistic"

    def standard_logpdf(self, u):
        return special.log_expit(u) + special.log_expit(-u)

    def standard_cdf(self, u):
        return special.expit(u)

    def standard_sf(self, u):
        return special.expit(-u)

    def standard_ppf(self, p):
        return special.logit(p)

    def standard_isf(self, p):
        return -special.logit(p)

    def standard_moments(self):
        return 0.0, np.pi / 3**0.5

    def guess(self, y):
        return {"loc": np.median(y), "scale": y.std() / 2}


@dataclass
class LogLogistic(Positive):
    c: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "loglogistic"
    shapes = {"c": Domain(0.1, 100, power=0)}

    def standard_logpdf(self, u):
        return np.log(self.c) + (self.c - 1) * np.log(u) - 2 * np.log1p(u**self.c)

    def standard_cdf(self, u):
        return 1 / (1 + u**-self.c)

    def standard_sf(self, u):
        return 1 / (1 + u**self.c)

    def standard_ppf(self, p):
        return (p / (1 - p)) ** (1 / self.c)

    def standard_isf(self, p):
        return ((1 - p) / p) ** (1 / self.c)

    def guess_above_zero(self, y):
        return {"c": 2 / np.log(y).std(), "scale": np.median(y)}
