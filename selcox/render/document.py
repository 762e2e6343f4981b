"""A whole document as text and pictures that no format has escaped."""

from dataclasses import dataclass

from selcox.render.grid import Grid


@dataclass(frozen=True)
class Heading:
    """The start of a section; level 0 is the document's title."""

    text: str
    level: int = 1
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Items:
    """A numbered list."""

    texts: list[str]


@dataclass(frozen=True)
class Picture:
    """A PNG image, its natural size in inches, and what stands below it."""

    png: bytes
    inches: tuple[float, float]
    caption: str
    legend: str


Block = Heading | Paragraph | Items | Picture | Grid
