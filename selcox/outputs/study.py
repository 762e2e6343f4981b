"""One document for a whole study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from selcox._util.storage import File, write_bytes
from selcox.outputs.selected import TripleCoxResults
from selcox.render import markup, word
from selcox.render.document import Block
from selcox.render.table import Exportable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyReport:
    """What `study_report` returns. Write it to a file, or show it in a notebook.

    The files hold no rows of the data; the object and its pickle do.

    Attributes
    ----------
    result : TripleCoxResults or PooledResults
        The main analysis.
    tables : dict
        Those that were made of ``"flow"``, ``"baseline"``, ``"main"``, ``"competing"``,
        ``"risks"``, ``"subgroups"``, ``"proportional_hazards"``, ``"sensitivity"``
        and ``"e_values"``. Each has the exports of a `SummaryTable`.
    figures : dict of matplotlib Figure
        Those of ``"risks"``, ``"dose_response"``, ``"subgroups"``, ``"balance"``,
        ``"overlap"`` and ``"proportional_hazards"``. Where a part comes once for each
        of several exposures, its key is as in ``"risks: chemo"``.
    notes : list of str
        What to check first.
    left_out : dict
        Why any part is not there.
    """

    def __init__(
        self,
        result: TripleCoxResults,
        tables: dict[str, Exportable],
        figures: "dict[str, Figure]",
        notes: list[str],
        left_out: dict[str, str],
        blocks: Sequence[Block],
    ) -> None:
        self.result, self.tables, self.figures = result, tables, figures
        self.notes, self.left_out, self._blocks = notes, left_out, tuple(blocks)

    def __repr__(self) -> str:
        parts = {"tables": list(self.tables), "figures": list(self.figures)}
        parts["left out"] = list(self.left_out)
        listed = "".join(f"  {k}: {', '.join(v) or 'none'}\n" for k, v in parts.items())
        return f"StudyReport, for to_word(path) or to_html(path)\n{listed}".rstrip()

    def _repr_html_(self) -> str:
        body = "\n".join(map(markup.block_html, self._blocks))
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def to_word(self, path: File) -> None:
        """Write a Word document. Needs the extra ``word``.

        Parameters
        ----------
        path : path or binary file
        """
        word.write_document(self._blocks, path)

    def to_html(self, path: File) -> None:
        """Write one HTML file, which holds its figures and needs no network.

        Parameters
        ----------
        path : path or binary file
        """
        write_bytes(markup.as_page(self._blocks).encode(), path)
