"""A label goes in, and text comes out that LaTeX, Markdown or a spreadsheet shows as it is."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        **{symbol: f"${symbol}$" for symbol in "<>|"},
    }
)
# pdflatex has these only in mathematics. Each is followed by the name of its command.
MATHEMATICS = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu
    νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma
    ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ≥geq ≠neq ≈approx
    ∞infty ∂partial ∑Sigma ∈in ∼sim √surd ℓell
"""
# LaTeX knows these, but stops at them in its default font encoding.
ONLY_IN_T1 = {
    **{ogonek: f"k{{{base}}}" for ogonek, base in zip("ąĄęĘįĮųŲǫǪ", "aAeEiIuUoO", strict=True)},
    **{"ð": "dh", "Ð": "DH", "đ": "dj", "Đ": "DJ", "þ": "th", "Þ": "TH", "ŋ": "ng", "Ŋ": "NG"},
    **{"«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright"},
    **{"„": "quotedblbase", "‚": "quotesinglbase", "˛": "k{}", '"': "textquotedbl"},
}
LATEX_DOCUMENT = LATEX | str.maketrans(
    {
        **{word[0]: f"$\\{word[1:]}$" for word in MATHEMATICS.split()},
        **{s: rf"{{\fontencoding{{T1}}\selectfont\{name}}}" for s, name in ONLY_IN_T1.items()},
        **{chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)},
        "`": r"\textasciigrave{}",
        "−": "$-$",
    }
)
MARKDOWN = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "\\`*_[]|#{}"},
        # Not every reader of Markdown takes a backslash before these.
        **{"&": "&amp;", "<": "&lt;", ">": "&gt;"},
        **{symbol: f"&#{ord(symbol)};" for symbol in "$~^@"},
    }
)
FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet computes a cell that opens with one
SIGNED_NUMBER = re.compile(r"[+-]([\d.,]+([eE][+-]?\d+)?|inf)[*%]*")  # perhaps with its stars


def one_line(text: str) -> str:
    """Put a space for each run of line ends, tabs and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text).strip()


def text_width(text: str) -> int:
    """In a terminal, a Chinese character takes two places and a combining accent none."""
    shown = [symbol for symbol in text if not unicodedata.combining(symbol)]
    return sum(1 + (unicodedata.east_asian_width(symbol) in "WF") for symbol in shown)


def markdown_text(text: str) -> str:
    return one_line(text).translate(MARKDOWN)


def latex_text(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(LATEX_DOCUMENT)
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # two of these would join into one sign


def latex_row(cells: Iterable[str]) -> str:
    """After a line break or a rule, a leading [ or * would be read as its argument."""
    line = " & ".join(cells)
    return ("{}" if line.startswith(("[", "*")) else "") + line + r" \\"


def latex_stand_ins(source: str) -> list[str]:
    """Lines that keep pdflatex from stopping at a character that the document has not set up.

    It then prints the letter without its accents, or else its code point. They change nothing for
    XeLaTeX or LuaLaTeX, or for a document that does know the character.
    """
    lines = []
    for symbol in sorted({symbol for symbol in source if symbol > "ÿ"}):
        bare = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
        shown = bare if bare.isalnum() else f"[U+{ord(symbol):04X}]"
        lines.append(
            rf"\expandafter\providecommand\csname u8:\detokenize{{{symbol}}}\endcsname{{{shown}}}%"
        )
    return lines


def csv_text(rows: Iterable[Iterable[str]], stars: Iterable[str] = ()) -> str:
    """Write CSV, with an apostrophe before any cell that a spreadsheet would compute.

    stars are the symbols, besides *, that may follow a number.
    """
    file, endings = io.StringIO(), ["", *stars]
    inert = ([_inert(cell, endings) for cell in row] for row in rows)
    csv.writer(file, lineterminator="\n").writerows(inert)
    return file.getvalue()


def _inert(cell: str, endings: list[str]) -> str:
    """The cell as text that a spreadsheet will not compute."""
    text = cell.strip().replace("\r", "\n")  # the writer quotes only the line end that it uses
    is_number = any(SIGNED_NUMBER.fullmatch(text.removesuffix(ending)) for ending in endings)
    return f"'{text}" if text.startswith(FORMULA_STARTS) and not is_number else text
