"""What a fit finds, and the contract of whatever finds it.

An `Estimator` takes a `Design` and gives an `Estimate`, which declares the `Feature`s that tools
may rely on. Nothing here knows of a covariance. This folder may use designs, formulas and the
solver.
"""
