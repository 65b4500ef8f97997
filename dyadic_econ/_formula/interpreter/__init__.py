"""Compute one factor of a formula, such as log(x) or C(year), from typed columns.

An `Expression`, its variables' columns and a `Scope` of the caller's objects go in. A value comes
out, which is `Numbers` or `Categories`. Start at `rows.py`, which calls `evaluate.py`.

This folder is fenced off. It may use `_util`, and the files of `_data` that work on one column. It
never sees the caller's frame or a `Source`, and only `_formula` imports it.
"""
