"""The posterior average over many structural models, behind `StructuralForecaster`."""
