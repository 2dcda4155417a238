"""Chooses the differences, orders, seasons and trend of a model."""
