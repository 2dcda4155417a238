"""Climatology: the values that a series has lately taken at the same point of its cycle."""
