"""Predictive distributions, their mixtures, and their moments by quadrature."""
