"""Text and grids as LaTeX."""

import re
import unicodedata

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
    get_builtin_uni2latex_dict,
)

from selcox._util.text import printable
from selcox.render.grid import Grid
from selcox.render.text import panels

# A heading that spans columns cannot wrap.
_LONGEST_HEADING = 60
# What the library's table leaves open to misreading, as in "--" or "\\\\ [".
_OWN = {
    **{ord(char): "{" + char + "}" for char in "[]*`"},
    **{ord(char): f"${char}$" for char in "<>|"},
    ord("\\"): r"\textbackslash{}",
    ord('"'): r"\texttt{\char34}",
    ord("-"): "-{}",
    # Letters and signs that the library lacks, misspells, or takes from a package.
    **{ord(new): rf"\H{{{old}}}" for new, old in zip("Űű", "Uu", strict=True)},
    **{
        ord(new): rf"\textcommabelow{{{old}}}"
        for new, old in zip("ȘșȚț", "SsTt", strict=True)
    },
    **dict.fromkeys(map(ord, "≦⩽"), r"$\leq$"),
    **dict.fromkeys(map(ord, "≧⩾"), r"$\geq$"),
}
# The part of the library's table that needs no package.
_BUILT_IN = re.compile(
    "[ -\u0125\u0128-\u0148\u014a-\u017e"  # Latin
    "\u0386-\u038f\u0391-\u03d1\u03d5\u03d6\u03f1\u03f5"  # Greek
    "\u02bc\u2010\u2012-\u2034\u2039-\u2044\u2070-\u20b1"  # marks, indices, money
    "\u2103\u2109\u210f\u2113\u2116\u2122\u2190-\u2199\u21d0-\u21d5"  # units, arrows
    "\u2200\u2202\u2203\u2206-\u220d\u220f-\u2213\u2215\u2217-\u221e\u2227-\u222b"
    "\u2236\u223c\u2243\u2245\u2248\u2260-\u2265\u226a\u226b\u2282-\u2287"
    "\u2295-\u2299\u22a5\u22c5\u22ef\u25b3\u25cb\u27e8\u27e9]"  # mathematics
)
# These are in LaTeX's second set of fonts, which can be chosen without a package.
_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲų„\u201a\u2039\u203a"
_LIBRARY = {
    code: rf"\fontencoding{{T1}}\selectfont{latex}" if chr(code) in _IN_T1 else latex
    for code, latex in get_builtin_uni2latex_dict().items()
    if _BUILT_IN.match(chr(code))
}


def _unknown(char: str) -> str:
    """Write a simpler form of a character, such as 1/3 for a fraction, or its code."""
    simpler = unicodedata.normalize("NFKC", char)
    return f"(U+{ord(char):04X})" if simpler == char else escape_latex(simpler)


_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_DICT, _OWN, "none"),
        UnicodeToLatexConversionRule(
            RULE_DICT, {ord(char): _LIBRARY[ord(char)] for char in _IN_T1}, "braces-all"
        ),
        UnicodeToLatexConversionRule(RULE_DICT, _LIBRARY),
    ],
    replacement_latex_protection="braces",
    unknown_char_policy=_unknown,
    unknown_char_warning=False,
)


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text`; what pdflatex lacks appears as its code."""
    return _ENCODER.unicode_to_latex(printable(text))


def as_latex(grid: Grid, label: str) -> str:
    """Write a float as wide as the text, for the packages booktabs and tabularx."""
    align = ["l" if left else "r" for left in grid.left]
    head = [
        f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}"
        + r"\\".join(map(escape_latex, name.split("\n")))
        + r"\end{tabular}"
        if "\n" in name
        else escape_latex(name)
        for name, side in zip(grid.header, align, strict=True)
    ]
    body = []
    for line in grid.lines:
        name, *cells = map(escape_latex, line.cells)
        name = f"\\textbf{{{name}}}" if line.bold else name
        name = f"\\hspace*{{{line.indent}em}}{name}" if line.indent else name
        if line.is_heading and len(line.cells[0]) <= _LONGEST_HEADING:
            row = [f"\\multicolumn{{{len(cells)}}}{{@{{}}l}}{{{name}}}", cells[-1]]
        else:
            row = [name and f"\\hangindent{line.indent + 1}em {name}", *cells]
        body.append(" & ".join(row) + r" \\")
    columns = r"@{}>{\raggedright\arraybackslash}X" + "".join(align[1:]) + "@{}"
    caption = (
        [f"\\caption{{{escape_latex(grid.title)}}}"] if grid.title or label else []
    )
    if label:
        caption.append(f"\\label{{{label}}}")
    lines = [
        r"% Needs \usepackage{booktabs,tabularx}",
        r"\begin{table}[htbp]",
        *caption,
        r"\footnotesize\setlength{\tabcolsep}{4pt}\smallskip",
        f"\\begin{{tabularx}}{{\\linewidth}}{{{columns}}}",
        r"\toprule",
        " & ".join(head) + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabularx}\par\smallskip\raggedright",
        *(escape_latex(note) + r"\par" for note in grid.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def heading(title: str) -> str:
    """Write a title in running text."""
    return f"\\medskip\\noindent\\textbf{{{escape_latex(title)}}}"


def as_inline_latex(grid: Grid) -> str:
    """Write tables that stay in the running text and need no package."""
    parts = [heading(grid.title)] if grid.title else []
    for panel, wrapped in panels(grid, fit=True):
        header, *rows = (
            "\n".join(" & ".join(map(escape_latex, cells)) + r" \\" for cells in row)
            for row in wrapped
        )
        head = [header, r"\hline"] if header else []
        align = "".join("l" if grid.left[column] else "r" for column in panel)
        # A tabular cannot break across pages, so a long table becomes several.
        for begin in range(0, max(len(rows), 1), 30):
            lines = [f"\\smallskip\\noindent\\begin{{tabular}}{{{align}}}", r"\hline"]
            lines += [*head, *rows[begin : begin + 30], r"\hline"]
            parts.append("\n".join([*lines, r"\end{tabular}\smallskip"]))
    return "\n\n".join(parts)
