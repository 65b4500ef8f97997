"""One factor's Python code. Its text goes in, and its tree and the names that it reads come out."""

import ast
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dyadic_econ._data.columns import quoted
from dyadic_econ._util.saved import saved

BACKTICKS = re.compile(r"`([^`]*)`")


@saved("expression")
@dataclass(frozen=True)
class Expression:
    """A factor's Python code, with backticks and Q("...") read as names."""

    text: str
    bare: bool  # whether the text is just a name, however odd

    @classmethod
    def of(cls, factor: Any) -> "Expression":
        return cls(factor.expr, factor.eval_method.value == "lookup")

    @cached_property
    def quoted(self) -> dict[str, str]:
        """The name in backticks that each placeholder in the tree stands for."""
        names = [] if self.bare else dict.fromkeys(BACKTICKS.findall(self.text))
        return {f"_quoted_{number}": name for number, name in enumerate(names)}

    @cached_property
    def tree(self) -> ast.expr:
        if self.bare:
            return ast.Name(self.text, ast.Load())
        short = {name: placeholder for placeholder, name in self.quoted.items()}
        code = BACKTICKS.sub(lambda match: short[match[1]], self.text)
        return ast.parse(code.strip(), mode="eval").body

    def name(self, node: ast.AST) -> str | None:
        """The variable that a node stands for, if it is nothing more."""
        if isinstance(node, ast.Name):
            return self.quoted.get(node.id, node.id)
        if called(node) == "Q" and isinstance(node, ast.Call) and len(node.args) == 1:
            argument = node.args[0]
            return str(argument.value) if isinstance(argument, ast.Constant) else None
        return None

    def code(self, node: ast.AST) -> str:
        """A part of the tree as a formula must spell it, for use in a hint."""
        if self.bare:
            return quoted(self.text)
        text = ast.unparse(node)
        for placeholder, name in reversed(self.quoted.items()):
            text = text.replace(placeholder, f"`{name}`")
        return text

    def column(self) -> str | None:
        """The column of a factor that is x or C(x, ...)."""
        tree = self.tree
        wrapped = called(tree) == "C" and isinstance(tree, ast.Call) and tree.args
        return self.name(tree.args[0] if isinstance(tree, ast.Call) and wrapped else tree)

    @cached_property
    def _free(self) -> list[ast.AST]:
        """The tree's nodes, less the names that a lambda or a comprehension binds."""
        nodes = list(ast.walk(self.tree))
        local = {n.arg for n in nodes if isinstance(n, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        return [n for n in nodes if not (isinstance(n, ast.Name) and n.id in local)]

    @cached_property
    def functions(self) -> list[str]:
        """The names that the code calls."""
        free = set(self._free)
        calls = [n for n in self._free if isinstance(n, ast.Call) and n.func in free]
        return list(dict.fromkeys(filter(None, map(called, calls))))

    @cached_property
    def variables(self) -> list[str]:
        """The other names that the code reads."""
        callees = {n.func for n in self._free if isinstance(n, ast.Call) and called(n)}
        names = (self.name(n) for n in self._free if n not in callees)
        return list(dict.fromkeys(name for name in names if name is not None))

    @cached_property
    def keywords(self) -> set[str | None]:
        return {node.arg for node in self._free if isinstance(node, ast.keyword)}

    @cached_property
    def tables(self) -> set[str | None]:
        """The names in which the code looks rows up, as gdp is in gdp[a] and in a.map(gdp)."""
        found = []
        for node in self._free:
            match node:
                case ast.Call(ast.Attribute(_, "map" | "isin" | "replace"), [table, *_]):
                    found.append(table)
                case ast.Subscript(ast.Attribute(table, "loc") | table, ast.Name()):
                    found.append(table)
        return {self.name(table) for table in found}


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
