"""From a request and a series to a fitted model, and its standard errors."""
