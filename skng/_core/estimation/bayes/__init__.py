"""The Bayesian ARIMA with exponential power shocks of Ledolter (1976)."""
