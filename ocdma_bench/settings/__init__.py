"""What a user may set, declared once.

`bench.Settings` is a whole bench file, and `benchfile` loads and saves one. Its sections are declared in `code`,
`frame`, `receiver`, `generator`, `optics`, `amplifier`, `scope`, `limits` and `simulation` (with its `presets`), on the
base classes in `section`. `validation` reads values as people type them, and `files` finds the files that they name.
`calibration` is the file that `calibrate` writes, and `examples` holds the bench files of `init --example`.
"""
