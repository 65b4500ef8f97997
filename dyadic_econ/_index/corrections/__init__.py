"""Remedies for the bias that estimating many effects leaves in the slopes."""
