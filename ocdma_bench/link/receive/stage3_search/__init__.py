"""Stage 3, search: where the known chips lie among the chips of the record."""
