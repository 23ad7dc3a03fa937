"""Stage 8, tracking."""
