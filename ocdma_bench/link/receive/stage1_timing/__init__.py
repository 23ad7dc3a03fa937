"""Stage 1, timing recovery: where each chip lies in the record."""
