"""What can be done after a fit."""
