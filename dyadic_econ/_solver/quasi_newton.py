"""One step of BFGS, for objectives whose Hessian is costly.

In go a proposed step d and an approximation B to the information. Out come the step that was taken
and the updated B. With g the fall in the gradient over the step, the update is

    B + g g' / (g'd) - B d d'B / (d'B d).
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from dyadic_econ._util.typing import Floats

HALVINGS = 40  # these shrink a step by a factor of 1e12
LEAST_CURVATURE = 1e-6  # with a smaller g'd / d'B d, the update would make B nearly singular


class Evaluation(Protocol):
    """An objective and its gradient at one point."""

    @property
    def loglike(self) -> float: ...

    @property
    def gradient(self) -> Floats: ...


E = TypeVar("E", bound=Evaluation)


def advance(
    evaluate: Callable[[Floats], E], last: E, step: Floats, information: Floats, slack: float
) -> tuple[Floats, E, Floats] | None:
    """Halve the step until the objective falls by no more than slack.

    Returns the step, the evaluation there and the updated information; None if no step will do.
    """
    for _ in range(HALVINGS):
        trial = evaluate(step)
        if trial.loglike >= last.loglike - slack:
            gradient_fall, predicted_fall = last.gradient - trial.gradient, information @ step
            if gradient_fall @ step > LEAST_CURVATURE * (predicted_fall @ step) > 0:
                gain = np.outer(gradient_fall, gradient_fall) / (gradient_fall @ step)
                loss = np.outer(predicted_fall, predicted_fall) / (predicted_fall @ step)
                information = information + gain - loss
            return step, trial, information
        step = step / 2
    return None
