"""All that reaches into numba's internals, to compile and load sooner and to run faster.

Before this is used on another release, read those parts of it again, and measure.
"""
