"""Compiled loops, and the choice of their threads and instruction set (runtime.py).

The loops take contiguous arrays, and trust their callers: shapes and codes are checked in Python.
This folder is the lowest, and uses no other.
"""
