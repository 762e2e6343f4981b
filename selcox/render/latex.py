"""Text to LaTeX that prints it."""

import unicodedata

from selcox._util.text import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    # After a line break, a bracket or star would be read as its argument.
    **{char: "{" + char + "}" for char in "[]*`"},
    **{char: f"${char}$" for char in "<>|"},
    **{chr(0x3B1 + i): f"$\\{x}$" for i, x in enumerate(_GREEK.split()) if x != "-"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "\u2264": r"$\le$",
    "\u2265": r"$\ge$",
    "\u2013": "--",
    "\u2014": "---",
    "\u2019": "'",
    "\u2212": "$-$",
}
# What pdflatex typesets with no package: these, and letters with these accents.
_LATEX_SYMBOLS = "ßæÆøØœŒłŁµ°±²³×§£€"  # noqa: RUF001
_LATEX_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True)
)


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text`; what pdflatex lacks appears as its code."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))


def _latex_character(char: str) -> str:
    if char in _LATEX or char.isascii() or char in _LATEX_SYMBOLS:
        return _LATEX.get(char, char)
    parts = unicodedata.normalize("NFD", char)
    letter, marks = parts[0], parts[1:]
    if letter.isascii() and marks in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[marks]}{{{letter}}}"
    return f"(U+{ord(char):04X})"
