"""Frames in: the caller's table, the kinds of its columns, the codes of its ids, and its pairs.

`Source` holds the table and the rows asked for. The other files turn one column at a time into
plain typed values, or prepare a frame: `pairs`, `to_pairs`, `add_nodes` and `lag` each hold one
public function. This folder knows nothing of models or formulas, and may use only `_util` and
`_kernels`.
"""
