"""Maximum likelihood with absorbed effects: arrays in, arrays out.

A Problem (problem.py) goes in, and a Fit (fit.py) comes out. Read those two files first, and then
newton.py. This folder may use _effects, _util and _kernels, and knows nothing of pandas.

The notation is that of docs/methods/effects.md:

    D       (rows, levels)  the effects' dummies, which a Layout stands for
    eta     (rows,)         the index, x @ beta + D @ alpha + offset
    s       (rows,)         the score, dl / d eta
    w       (rows,)         the information, -d2l / d eta2, observed or expected
    z       (rows, slopes)  the regressors, rescaled and net of the effects (see Basis)
    extras  (extras,)       the parameters outside the index, such as Tobit's sigma
"""
