"""Stage 9, results."""
