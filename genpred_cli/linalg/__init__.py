"""Linear algebra that knows nothing of genetics."""
