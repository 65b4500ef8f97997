"""Distribution regression: a binary model at each threshold of the outcome.

Here are the sweep over the thresholds, its Estimator and Inference, the tools for bands,
counterfactuals and constancy, and the model and results classes. This folder may use the
likelihoods, the pairwise logit and everything beneath them.
"""
