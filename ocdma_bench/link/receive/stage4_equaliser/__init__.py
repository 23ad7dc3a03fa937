"""Stage 4, equalisation."""
