"""The `Design`: the checked arrays that every model starts from, and the edits that copy it.

`builder.py` drops the incomplete rows and assembles a design, and `screening.py` checks it. Its
`Schema` keeps the names and levels, and codes new rows. The other files read what comes beside the
regressors: effects, weights, offsets, times and tables of nodes.

This folder may use `_data` and the arithmetic below it. It knows nothing of a formula's text, and
knows how a formula made the regressors only by the protocol in `recipe.py`.
"""
