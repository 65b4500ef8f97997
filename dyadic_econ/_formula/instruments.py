"""Read the instruments in a formula: y ~ x + [d ~ z], or fixest's y ~ x | a + b | d ~ z.

The formula's text goes in, and the terms of the two stages come out.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._formula.terms import INTERCEPT, Parsed, Term, parse
from dyadic_econ._util.messages import listing
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import FormulaError

USAGE = "Write 'y ~ x + [d ~ z1 + z2] + sender(a) + receiver(b)', or 'y ~ x | a + b | d ~ z1 + z2'."


class Stages(NamedTuple):
    """The model with its endogenous terms among the others, and those terms and the instruments."""

    second: Parsed
    endogenous: list[Term]
    instruments: list[Term]

    def first(self, regressors: Sequence[Term]) -> list[Term]:
        """The terms of the first stage."""
        return [*_without(regressors, self.endogenous), *self.instruments]

    def columns(self, second: Recipe, first: Recipe, z: Floats) -> dict[str, Any]:
        """The schema's fields on instruments, and the excluded instruments' columns of z.

        z holds all the first stage's regressors, as (rows, first.names).
        """
        exogenous = {
            name
            for term in _without(second.formula, self.endogenous)
            for name in second.terms.get(term.name, ())
        }
        excluded = [k for k, name in enumerate(first.names) if name not in exogenous]
        return {
            "endogenous": tuple(name for name in second.names if name not in exogenous),
            "instruments": tuple(first.names[k] for k in excluded),
            "z": z[:, excluded],
            "first_stage": first,
        }


def _without(terms: Sequence[Term], others: Sequence[Term]) -> list[Term]:
    """The terms that are not among the others, whatever the order of their factors."""
    unwanted = [set(other.factors) for other in others]
    return [term for term in terms if set(term.factors) not in unwanted]


def _marks(formula: str) -> list[tuple[str, int, str]]:
    """Each tilde, bar and square bracket outside quotes: its place, and the brackets around it."""
    marks, around, quote = [], "", ""
    for place, mark in enumerate(formula):
        if quote or mark in "'\"`":
            quote = "" if mark == quote else quote or mark
            continue
        around = around[:-1] if mark in ")]}" else around
        if mark in "~|[]":
            marks.append((mark, place, around))
        around += mark if mark in "([{" else ""
    return marks


def _split(formula: str) -> tuple[str, str, str, str] | None:
    """The text before the endogenous terms, those, the instruments, and the text after."""
    marks = _marks(formula)

    def places(mark: str, around: str) -> list[int]:
        return [place for symbol, place, brackets in marks if (symbol, brackets) == (mark, around)]

    outer = places("~", "")
    # Within x[~flag], a tilde is Python's.
    inner = [p for p in places("~", "[") if not formula[:p].rstrip().endswith(tuple("[&|"))]
    if len(outer) + len(inner) < 2 or not outer:
        return None
    if len(outer) + len(inner) > 2:
        raise FormulaError(f"A formula takes one list of instruments. {USAGE}")
    if inner:
        start = max(place for place in places("[", "") if place < inner[0])
        stop = min((place for place in places("]", "") if place > inner[0]), default=0)
        before, after = formula[:start], formula[stop + 1 :]
        if not stop or before.rstrip()[-1:] not in "+~" or after.lstrip()[:1] not in "+-|":
            raise FormulaError(f"[d ~ z] must be a term of its own. {USAGE}")
        return before, formula[start + 1 : inner[0]], formula[inner[0] + 1 : stop], after
    bar = max((place for place in places("|", "") if outer[0] < place < outer[1]), default=0)
    if not bar or places("|", "")[-1] > outer[1]:
        raise FormulaError(f"The instruments must come last, after a bar. {USAGE}")
    rest = f" + {formula[outer[0] + 1 : bar]}"
    return formula[: outer[0] + 1], formula[bar + 1 : outer[1]], formula[outer[1] + 1 :], rest


def read(
    formula: Any, columns: Sequence[str], context: Mapping[str, Any], allowed: bool
) -> Stages | None:
    """The stages of a formula, or None if it has no instruments and the model allows none."""
    parts = _split(formula) if isinstance(formula, str) else None
    if parts is None:
        if allowed and isinstance(formula, str):
            raise FormulaError(f"The formula has no instruments. {USAGE}")
        return None
    if not allowed:
        raise FormulaError("This model takes no instruments. de.iv does, for a linear model.")
    before, endogenous, instruments, after = parts
    if not (endogenous.strip() and instruments.strip()):
        raise FormulaError(f"The instruments' tilde needs terms on both sides. {USAGE}")
    outcome = before.split("~")[0]
    endogenous_terms = _regressors(outcome, endogenous, columns, context)
    instrument_terms = _regressors(outcome, instruments, columns, context)
    exogenous = parse(f"{before} 1 {after}", columns, context).regressors
    for others, role in [(exogenous, "exogenous"), (instrument_terms, "an instrument")]:
        if both := [term.name for term in endogenous_terms if not _without([term], others)]:
            raise FormulaError(f"{listing(both)} is listed as endogenous, and also as {role}.")
    second = parse(f"{before} {endogenous} {after}", columns, context)
    return Stages(second, endogenous_terms, _without(instrument_terms, exogenous))


def _regressors(
    outcome: str, text: str, columns: Sequence[str], context: Mapping[str, Any]
) -> list[Term]:
    """The terms on one side of the instruments' tilde."""
    parsed = parse(f"{outcome} ~ {text}", columns, context)
    terms = [term for term in parsed.regressors if term != INTERCEPT]
    if parsed.structure.columns or not terms:
        raise FormulaError(f"{text.strip()!r} must list regressors, and no effects. {USAGE}")
    return terms
