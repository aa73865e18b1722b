"""The simulators that users already have: a function, a program, or a class that comes with files of its own.

Their code runs in a child process, on copies of their files. So a crash, a leak or a print harms no worker, and reading
results never imports them. Nothing here loads numba, which keeps that process small.
"""
