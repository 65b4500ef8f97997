"""The corrections for the bias that estimating many effects leaves in the slopes.

choice.py says which are valid for a model and applies one. Each other file is the arithmetic of one
correction, or a check that it needs. They may use the solver and the design.
"""
