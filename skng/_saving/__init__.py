"""Saved models: the schema, and a migration for each earlier format."""
