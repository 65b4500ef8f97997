"""Estimators: arrays in, coefficients and per-row influence out."""
