"""One model made of parts, on arrays: Spec and Rows give a Fit, and a Fit gives a Distribution."""
