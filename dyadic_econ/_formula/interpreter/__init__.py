"""Runs a formula's code."""
