"""From a fitted model to predictive distributions and paths."""
