"""Posteriors of the papers' models, by one importance sampler.

Under Ledolter's (1976) linear model the scale integrates out in closed form, and all the draws are
filtered at once. Any other model is sampled through its own likelihood.
"""
