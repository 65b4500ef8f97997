"""From a formula's text to the columns of a design.

`build.py` leads the way. `terms.py` parses the text, `inputs.py` reads the frame into typed
columns, `evaluated.py` has the interpreter compute each factor from those, and `coding.py`
multiplies the factors into regressors. A `Recipe` remembers how, for new rows.

This folder may use `_data` and `_design`. It alone may import `interpreter/`.
"""
