"""Text and grids as LaTeX."""

from pylatexenc.latexencode import (
    RULE_DICT,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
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
}
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_DICT, _OWN, "none"),
        "defaults",
    ],
    replacement_latex_protection="braces",
    unknown_char_policy=lambda char: f"(U+{ord(char):04X})",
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
