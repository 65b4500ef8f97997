"""Two-stage least squares with absorbed effects.

Here are its Estimator, the strength of its instruments, its own tests, and its model and results
classes. This folder may use the likelihoods and everything beneath them.
"""
