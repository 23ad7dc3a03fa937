"""Stage 6, level calibration."""
