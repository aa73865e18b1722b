"""Models in TOML. Nothing is compiled for one: it becomes a program, and one fixed kernel runs any program.

[model] → parse/ → Description → lower/ → Program → lanes/. `check/` looks at it on the way.
"""
