"""Find the names that a formula may use beside the columns of its data.

The eval_env argument goes in, and a mapping of the caller's variables and functions comes out.
"""

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from patsy import EvalEnvironment

from dyadic_econ._util.messages import check_count


def caller_namespace(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """The names visible to whoever called the function that calls this one."""
    if isinstance(eval_env, EvalEnvironment):
        return ChainMap(eval_env.namespace)  # patsy's own is no Mapping
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = inspect.currentframe()
    for _ in range(check_count("eval_env", eval_env) + 2):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}
