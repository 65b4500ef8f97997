"""The matrix of effect dummies: its layout, its null space, and projections on it."""
