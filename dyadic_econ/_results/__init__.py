"""Results classes: labels, tests, tables and plots."""
