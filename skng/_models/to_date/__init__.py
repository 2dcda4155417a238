"""Totals to date, which start again with each day, week, month, quarter or year."""
