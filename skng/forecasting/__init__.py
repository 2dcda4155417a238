"""The forecasters: presets of one model, on one adapter to sktime."""
