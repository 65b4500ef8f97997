"""The checked arrays of a model."""
