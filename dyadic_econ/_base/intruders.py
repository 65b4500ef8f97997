"""Notice that one of statsmodels' own functions is reading a model that it would misread.

reset_ramsey refits on ``model.exog``, which lacks the effects, and anova_lm compares ``ssr``, which
two-stage least squares does not minimise. Users read the same attributes for good reasons, and
statsmodels offers no hook between the two. Only the call stack tells them apart, so this is the one
place, beside a formula's variables and a warning's line, that looks at it. It changes no number: it
only turns a wrong answer into an error.
"""

import traceback


def calling_module(prefixes: tuple[str, ...]) -> str:
    """The nearest such module on the stack, or "". Any wrappers in between make no difference."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return next((name for name in modules if name.startswith(prefixes)), "")
