"""The warnings and errors that skng raises."""

__all__ = ["ConvergenceWarning", "DataError", "DataWarning"]


class ConvergenceWarning(UserWarning):
    """A fit is doubtful: it didn't converge, it lies on a boundary, or it doesn't suit the data."""


class DataWarning(UserWarning):
    """The data were used, but something in them deserves a look."""


class DataError(ValueError):
    """A series can't be modelled as asked. The message names the cause and the remedy."""
