"""The parts that a signal passes, a file each. `base.Part` says what a part can do, and `path.PARTS` orders them."""
