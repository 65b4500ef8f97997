"""The Estimator for a likelihood in one index, x @ beta + effects + offset, and its Estimate.

Least squares, the logit, PPML and the other families all come through here, with their bias
corrections and constraints. This folder may use the solver and the designs. It knows nothing of
the tools, or of statsmodels' models and results.
"""
