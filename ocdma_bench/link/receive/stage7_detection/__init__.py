"""Stage 7, detection."""
