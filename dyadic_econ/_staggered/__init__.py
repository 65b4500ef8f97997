"""Treatments that start in different periods: a dummy for each cohort and period, and averages.

This is Wooldridge's (2023) extended two-way estimator. cohorts.py reads the treatment, cells.py
makes the dummies, estimator.py weights them, and inference.py gives the averages their errors.
"""
