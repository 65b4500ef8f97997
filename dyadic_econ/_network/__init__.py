"""Network PPML, in which each flow spills over to the flows of its nodes' neighbours.

Here are the weights, the multiplier and its stable region, the search over the lambdas, the
Estimator with its own tools, and the model and results classes. This folder may use the likelihoods
and everything beneath them.
"""
