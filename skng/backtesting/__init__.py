"""Rolling-origin evaluation of any forecaster that gives quantiles."""
