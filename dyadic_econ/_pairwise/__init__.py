"""The models that difference the effects out over quadruples: a logit, least squares and GMM.

Here are their arithmetic, their Estimators, and their model and results classes. This folder may
use the likelihoods and everything beneath them.
"""
