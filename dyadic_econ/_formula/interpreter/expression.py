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
        """Convert one of formulaic's factors."""
        return cls(factor.expr, factor.eval_method.value == "lookup")

    @cached_property
    def quoted(self) -> dict[str, str]:
        """The name in backticks that each placeholder in the tree stands for."""
        names = [] if self.bare else dict.fromkeys(BACKTICKS.findall(self.text))
        return {f"_quoted_{number}": name for number, name in enumerate(names)}

    @cached_property
    def tree(self) -> ast.expr:
        """The code's syntax tree, with a placeholder for each name in backticks."""
        if self.bare:
            return ast.Name(self.text, ast.Load())
        placeholders = {name: placeholder for placeholder, name in self.quoted.items()}
        code = BACKTICKS.sub(lambda match: placeholders[match[1]], self.text)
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
        if isinstance(tree, ast.Call) and called(tree) == "C" and tree.args:
            return self.name(tree.args[0])
        return self.name(tree)

    @cached_property
    def _free(self) -> list[ast.AST]:
        """The tree's nodes, less the names that a lambda or a comprehension binds."""
        nodes = list(ast.walk(self.tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        return [node for node in nodes if not (isinstance(node, ast.Name) and node.id in bound)]

    @cached_property
    def functions(self) -> list[str]:
        """The names that the code calls."""
        free = set(self._free)
        calls = [node for node in self._free if isinstance(node, ast.Call) and node.func in free]
        return list(dict.fromkeys(filter(None, map(called, calls))))

    @cached_property
    def variables(self) -> list[str]:
        """The other names that the code reads."""
        callees = {node.func for node in self._free if isinstance(node, ast.Call) and called(node)}
        names = (self.name(node) for node in self._free if node not in callees)
        return list(dict.fromkeys(name for name in names if name is not None))

    @cached_property
    def keywords(self) -> set[str | None]:
        """The keywords in all the code's calls."""
        return {node.arg for node in self._free if isinstance(node, ast.keyword)}

    @cached_property
    def tables(self) -> set[str | None]:
        """The names in which the code looks rows up, as gdp is in gdp[a] and in a.map(gdp)."""
        tables = []
        for node in self._free:
            match node:
                case ast.Call(ast.Attribute(_, "map" | "isin" | "replace"), [table, *_]):
                    tables.append(table)
                case ast.Subscript(ast.Attribute(table, "loc") | table, ast.Name()):
                    tables.append(table)
        return {self.name(table) for table in tables}


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
