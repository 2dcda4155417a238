"""Candidate models, their scores and their weights."""
