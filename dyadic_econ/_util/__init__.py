"""Small tools that know nothing of models: messages, integer codes, limits, progress and plots.

This folder may use only _kernels and the package's errors.
"""
