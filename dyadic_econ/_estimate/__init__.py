"""What a fit finds."""
