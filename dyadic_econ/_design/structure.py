"""Which fixed effects a model has, and which two columns name the ends of a row.

Effect terms go in, from a formula or from effects=. A `Structure` comes out, once they agree about
the ends. It holds only names: `effects.py` numbers the levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dyadic_econ._util.saved import saved
from dyadic_econ.errors import FormulaError

# Each role of an effect term, and how a formula writes it.
SPELLING = {
    "sender": "sender(a)",
    "receiver": "receiver(b)",
    "node": "node(a, b)",
    "versus": "versus(a, b)",
    "dyad": "dyad(a, b)",
    "absorb": "absorb(c) or absorb(a, b)",
}


PAIR = "pair"  # one more role, unless the caller has a function of that name
WITH_PAIR = {**SPELLING, PAIR: "pair(a, b)"}


@saved("effect term")
@dataclass(frozen=True)
class EffectTerm:
    """An effect for each level of `ends`, within each combination of `by`."""

    role: str  # a key of WITH_PAIR
    ends: tuple[str, ...]  # the columns of nodes: none for absorb and pair, or one, or two
    by: tuple[str, ...] = ()  # for pair, the two ends come first
    slope: str = ""  # with this variable's code, each level has a slope on it and no effect

    @property
    def columns(self) -> tuple[str, ...]:
        return self.ends + self.by

    @property
    def levels(self) -> "EffectTerm":
        """The term whose effects have these levels."""
        return EffectTerm(self.role, self.ends, self.by)

    def __str__(self) -> str:
        if self.slope:
            return f"{self.levels}[[{self.slope}]]"
        if self.role == "absorb":
            return f"absorb({', '.join(self.by)})"
        if self.role == PAIR:
            return ":".join([f"pair({', '.join(self.by[:2])})", *self.by[2:]])
        return ":".join([f"{self.role}({', '.join(self.ends)})", *self.by])


@saved("structure")
@dataclass(frozen=True)
class Structure:
    """The effect terms, and the two columns that name each row's ends."""

    effects: tuple[EffectTerm, ...]
    ends: tuple[str, ...] | None
    directed: bool
    slopes: tuple[EffectTerm, ...] = ()

    @property
    def absorbed(self) -> tuple[EffectTerm, ...]:
        return self.effects + self.slopes

    @property
    def columns(self) -> list[str]:
        named = [column for term in self.absorbed for column in term.columns]
        return list(dict.fromkeys([*(self.ends or ()), *named]))

    def unordered(self, term: EffectTerm) -> tuple[str, ...]:
        """The two ends, if a term crosses them, and is pair() or stands beside node()."""
        symmetric = term.role == PAIR or any(effect.role == "node" for effect in self.effects)
        ends = tuple(name for name in term.by if name in (self.ends or ()))
        return ends if symmetric and len(ends) == 2 else ()

    @classmethod
    def of(cls, terms: Sequence[EffectTerm]) -> "Structure":
        """Check that the terms agree about the ends."""
        terms = _with_ends_of_pairs(terms)
        roles = {term.role for term in terms} - {PAIR}
        undirected = roles & {"node", "versus"}
        if undirected and len(roles - {"absorb", "dyad"}) > 1:
            raise FormulaError(
                f"{min(undirected)}() cannot be combined with the formula's other node effects. "
                "Write sender(a) + receiver(b) for directed pairs, node(a, b) for undirected "
                "pairs, or versus(a, b) for contests; absorb(c) adds any other effect."
            )
        first_ends = {t.ends[0] for t in terms if t.ends and t.role != "receiver"}
        second_ends = {t.ends[-1] for t in terms if t.ends and t.role != "sender"}
        if len(first_ends) > 1 or len(second_ends) > 1 or first_ends & second_ends:
            raise FormulaError(
                f"The terms {', '.join(str(t) for t in terms if t.ends)} must name the same two "
                "different columns as a row's ends, in the same order, as in sender(a) + "
                "receiver(b). Use absorb(c) for other effects."
            )
        effects = tuple(dict.fromkeys(term for term in terms if term.role != "dyad"))
        slopes = tuple(term for term in effects if term.slope)
        effects = tuple(term for term in effects if not term.slope)
        effects = tuple(sorted(effects, key=lambda term: not term.ends))  # absorb() comes last
        ends = (*first_ends, *second_ends) if first_ends and second_ends else None
        return cls(effects, ends, not undirected, slopes)


def _with_ends_of_pairs(terms: Sequence[EffectTerm]) -> list[EffectTerm]:
    """A pair term names the ends, as dyad() does, but takes their order from any other term."""
    out: list[EffectTerm] = []
    firsts = [term.ends[0] for term in terms if term.ends and term.role != "receiver"]
    seconds = [term.ends[-1] for term in terms if term.ends and term.role != "sender"]
    for term in terms:
        if term.role == PAIR:
            a, b = term.by[:2]
            a, b = (b, a) if b in firsts or a in seconds else (a, b)
            if {*firsts, *seconds} - {a, b}:
                raise FormulaError(
                    f"{term} must name the same two columns as the formula's other effects do for "
                    "a row's ends. Use absorb(a, b) for other effects."
                )
            firsts.append(a)
            out.append(EffectTerm("dyad", (a, b)))
            term = EffectTerm(PAIR, (), (a, b, *term.by[2:]), term.slope)
        out.append(term)
    return out


def slope_advice(role: str, ends: Sequence[str], slope: str) -> str:
    """How to give each node of an effect term its own slope."""
    if len(ends) == 1:
        return f"For a slope per node, write C({ends[0]}):{slope}."
    sign = "-" if role == "versus" else "+"
    return (
        f"For a slope per node, write I({slope} * (1 * ({ends[0]} == n) {sign} ({ends[1]} == n))) "
        "for each node's label n."
    )
