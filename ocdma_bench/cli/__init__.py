"""The command line: a thin view over the engine.

`app.main` is the way in, and `commands/` has a module for each command. They share their `options`, the checks on their
`output_files`, and what they print: `display`, and `campaign_display` for a campaign.
"""
