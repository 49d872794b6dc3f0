"""The command line: one module a command, and the option groups that the commands share.

Nothing here imports NumPy or pandas until a command runs, so that `--help` is quick.
"""
