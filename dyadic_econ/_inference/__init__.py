"""From an Estimate and a covariance's name to an Inference: errors and degrees of freedom.

`cov_types` is the one table of covariances. `request` reads the caller's options, `binding` sets a
covariance up on a fit's rows, `applied` joins it to the scores, and `inference` holds the outcome.
The other files are arithmetic on arrays. This folder sees a model only through its Estimate.
"""
