"""The search for a known pattern, which has no frame."""
