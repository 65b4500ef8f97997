"""The algebra of spillovers between flows."""
