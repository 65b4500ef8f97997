"""Structural gravity: counterfactuals, resistances, general equilibrium and specification tests.

These are tools, and there is no model here: each takes the Estimate or Inference of a Poisson fit,
or plain flows. This folder may use the general tools and everything beneath them.
"""
