"""What can be done after a fit: measures, tests, predictions, marginal effects and influence.

Each tool is a function of an Estimate or an Inference, in a file of its own. It states the features
that it needs with ``require``, and fits again only through ``refit``. Tools may use everything
beneath them, and know nothing of the model and results classes.
"""
