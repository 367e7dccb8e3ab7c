"""Arithmetic on arrays, which is compiled where it can be.

A kernel takes arrays and numbers, and returns arrays. It holds no tuned constant, makes no decision and
touches no object. `name.py` has the NumPy references, and `_name.pyx` the same functions as loops.
"""
