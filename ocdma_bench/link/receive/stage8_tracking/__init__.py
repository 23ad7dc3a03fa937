"""Stage 8, tracking: decisions steer the `gain` and baseline, and the `timing`, through a payload."""
