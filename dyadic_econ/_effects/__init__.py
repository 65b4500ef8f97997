"""The matrix D of effect dummies: its layout, its null space, and projections on it.

D has a row for each observation and a column for each level, which is one effect such as one
sender. layout.py multiplies by D without forming it. projection.py solves D' diag(w) D a = g, by
direct.py or iterative.py. basis.py uses that to take the effects out of the regressors. Read them
in that order.

This folder may use _util and _kernels. It knows nothing of likelihoods or of pandas.
"""
