"""Covariances, each a function of per-row influence."""
