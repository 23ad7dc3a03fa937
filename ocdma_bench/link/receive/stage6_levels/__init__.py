"""Stage 6, level calibration: where each level is received (`curve`), its `noise`, and `dropouts` of the signal."""
