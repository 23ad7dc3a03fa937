"""Stage 9, results: the `reception`, its `diagnostics` and `hints`, and `views` of the link for pictures."""
