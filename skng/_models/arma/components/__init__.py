"""The parts of a model. Each owns its parameters, their starts and their labels."""
