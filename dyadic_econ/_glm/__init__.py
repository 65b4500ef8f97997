"""The likelihoods in one index: ols, logit, probit, ppml, glm, the negative binomial and the Tobit.

Each is a short file with a model class, and with a family or an Estimator if it needs its own. This
folder may use the base classes and everything beneath them.
"""
