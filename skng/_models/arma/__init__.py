"""The papers' model: a transform of an ARIMA process with any shocks."""
