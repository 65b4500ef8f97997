"""The model and results classes that statsmodels' users expect, as a thin layer.

A model reads statsmodels' arguments into an Estimator and a Design. Results hold one Inference, add
labels to it, and hand each question to a tool. This folder may use everything beneath it, and knows
no particular model.
"""
