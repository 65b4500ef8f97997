"""The limit on dense working memory.

In goes the number of doubles that a job needs. If they exceed the limit, out comes a SizeError.
"""

import os

from dyadic_econ.errors import OptionError, SizeError

VARIABLE = "DYADIC_ECON_MEMORY_GB"
DEFAULT_GB = 4.0


def require_memory(job: str, doubles: float, advice: str = "") -> None:
    """Refuse a job that needs more than the limit, before it allocates anything."""
    try:
        limit = float(os.environ.get(VARIABLE, DEFAULT_GB))
    except ValueError:
        raise OptionError(f"{VARIABLE} must be a number of gigabytes.") from None
    size = 8 * doubles / 1e9
    if size > limit:
        raise SizeError(
            f"{job} needs about {size:.3g} GB of memory, and the limit is {limit:g} GB. "
            f"{advice + ' ' if advice else ''}"
            f"To raise the limit, set the environment variable {VARIABLE}."
        )
