"""Likelihoods in one index."""
