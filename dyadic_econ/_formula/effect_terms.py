"""Recognise the terms of a formula that are fixed effects, or absorbed slopes.

One of formulaic's terms goes in. An `EffectTerm` comes out for sender(a):year, for absorb(c) or for
a term after the bar, and one more for each variable in absorb(c)[x, z]. A regressor gives none.
"""

import ast
from dataclasses import replace
from typing import Any

from dyadic_econ._design.structure import PAIR, SPELLING, WITH_PAIR, EffectTerm, slope_advice
from dyadic_econ._formula import misreadings, varying_slopes
from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ.errors import FormulaError

# How many columns each effect takes. absorb() takes any number.
ARITY = {"sender": 1, "receiver": 1, "node": 2, "versus": 2, "dyad": 2, "pair": 2}


def read_effects(term: Any, after_bar: bool, own_pair: bool) -> list[EffectTerm]:
    """own_pair says whether the caller has a function called pair, which is then no effect."""
    roles = SPELLING if own_pair else WITH_PAIR
    factors = [Expression.of(factor) for factor in term.factors]
    trees = [getattr(f.tree, "value", None) if _has_brackets(f) else f.tree for f in factors]
    slopes: list[str] = []
    with_effect = True
    if after_bar or any(called(tree) in roles for tree in trees if tree):
        factors, slopes, with_effect = _split_slopes(term, factors)
    effect = _read_levels(term, factors, after_bar, roles)
    if effect is None:
        return []
    if slopes and effect.role in ("node", "versus", "dyad"):
        advice = slope_advice(effect.role, effect.ends, slopes[0])
        raise FormulaError(f"In {term}, the slopes of {effect.role}() cannot be absorbed. {advice}")
    return [effect] * with_effect + [replace(effect, slope=slope) for slope in slopes]


def _has_brackets(factor: Expression) -> bool:
    return isinstance(factor.tree, ast.Subscript)


def _split_slopes(term: Any, factors: list[Expression]) -> tuple[list[Expression], list[str], bool]:
    """Take [x, z] or [[x]] off a term: its factors, the variables, and whether it has effects."""
    bracketed = [factor for factor in factors if _has_brackets(factor)]
    if not bracketed:
        return factors, [], True
    factor, tree = bracketed[0], bracketed[0].tree
    assert isinstance(tree, ast.Subscript)
    keys = tree.slice.elts if isinstance(tree.slice, ast.List | ast.Tuple) else [tree.slice]
    odd = ast.Slice | ast.List | ast.Tuple | ast.Constant | ast.Starred
    nested = isinstance(tree.value, ast.Subscript)
    if bracketed[1:] or nested or not keys or any(isinstance(key, odd) for key in keys):
        raise FormulaError(
            f"{term} is malformed. Write absorb(a)[x, z] for each level's effect and its slopes on "
            "some variables, or absorb(a)[[x]] for the slopes alone."
        )
    bare = Expression(factor.code(tree.value), bare=False)
    slopes = list(dict.fromkeys(factor.code(key) for key in keys))
    return (
        [bare if f is factor else f for f in factors],
        slopes,
        not isinstance(tree.slice, ast.List),
    )


def _read_levels(
    term: Any, factors: list[Expression], after_bar: bool, roles: dict[str, str]
) -> EffectTerm | None:
    calls = [factor for factor in factors if called(factor.tree) in roles]
    varying_slopes.refuse_among_effects(factors, after_bar)
    for factor in factors:
        _refuse_misplaced(factor, roles)
    if not calls and not after_bar:
        return None
    columns = [factor.column() for factor in factors if factor not in calls]
    effects = [_read_call(call) for call in calls]
    node_effects = [effect for effect in effects if effect.role != "absorb"]
    by = tuple(name for name in columns if name is not None)
    by += tuple(name for effect in effects for name in effect.by)
    if node_effects and node_effects[0].role == PAIR:
        others = [name for effect in effects if effect.role == "absorb" for name in effect.by]
        if set(node_effects[0].by) & {*columns, *others}:
            raise FormulaError(
                f"{term} crosses a pair with one of its own ends. For an effect in each direction "
                f"of a pair, write absorb({', '.join(node_effects[0].by)})."
            )
        by = node_effects[0].by + by
    crosses_dyad = by and node_effects and node_effects[0].role == "dyad"
    if None in columns or len(node_effects) > 1 or crosses_dyad:
        raise FormulaError(
            f"{term} is not an effect term. An effect can be crossed only with plain columns, "
            "as in sender(a):year or absorb(a, b); dyad(a, b) stands alone."
        )
    by = tuple(dict.fromkeys(by))
    return replace(node_effects[0], by=by) if node_effects else EffectTerm("absorb", (), by)


def _refuse_misplaced(expression: Expression, roles: dict[str, str]) -> None:
    """Refuse an effect inside other code, as in log(sender(a))."""
    inner = [called(node) for node in ast.walk(expression.tree) if node is not expression.tree]
    for role in roles.keys() & inner:
        raise FormulaError(f"In {expression.text}, {roles[role]} must be a term of its own.")


def _read_call(expression: Expression) -> EffectTerm:
    """Read the role and the columns of a call such as node(a, b)."""
    call, role = expression.tree, str(called(expression.tree))
    assert isinstance(call, ast.Call)
    names = [
        node.value if isinstance(node, ast.Constant) else expression.name(node)
        for node in call.args
    ]
    columns = tuple(name for name in names if isinstance(name, str))
    if call.keywords or not names or not len(columns) == len(names) == ARITY.get(role, len(names)):
        raise FormulaError(
            f"{expression.text} is malformed. {misreadings.caret_hint(expression.text)}"
            f"Write {WITH_PAIR[role]}, with the names of columns."
        )
    if role == PAIR and columns[0] == columns[1]:
        raise FormulaError(f"{expression.text} must name two different columns.")
    return EffectTerm(role, (), columns) if role in ("absorb", PAIR) else EffectTerm(role, columns)
