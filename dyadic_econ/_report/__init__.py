"""What users read: summaries, tables of several fits, and plots of coefficients.

These take results, which may be statsmodels' own, and learn more of ours through ``inference_of``.
This folder may use estimates and inferences, and knows no particular model.
"""
