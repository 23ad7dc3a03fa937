"""Each module is one command, whose `command` function `app.build_app` registers.

That function's docstring and options are the command's help. Heavy imports stay inside the functions, so that `--help`
is quick.
"""
