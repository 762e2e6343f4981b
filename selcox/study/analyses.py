"""The fits that a report needs: the main one, and those that test it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from selcox._util.notes import Note, muted
from selcox.coxph.pooling import notes_of
from selcox.errors import SelcoxError
from selcox.outputs.selected import TripleCoxResults
from selcox.report.study_text import COMPLETE_ROWS, INTERACTIONS
from selcox.request import Request, run
from selcox.selection.methods import METHODS


class Analyses:
    """Fit the main analysis, and with the same lassos that of another method.

    Attributes
    ----------
    main : TripleCoxResults or PooledResults
    fits : list of Fit
        Those of the main analysis.
    analysed : table
        The data, or their first imputation.
    notes : list of Note
        What `triple_cox` would warn of or print.
    """

    def __init__(self, request: Request, formula: str, data: Any) -> None:
        self.request, self.formula, self.data = request, formula, data
        self._method = "triple" if request.method == "guarded" else "guarded"
        self._other: TripleCoxResults | SelcoxError
        with muted() as told:
            sets = request.data_sets(formula, data)
            try:
                both = self._fit(request, sets, [request.method, self._method])
                self.main, self._other = both
            except SelcoxError as error:  # The other method must not stop the report.
                (self.main,) = self._fit(request, sets, [request.method])
                self._other = error
        self.fits, self.analysed = self.main._fits, sets[0]
        # An imputation's warnings are only remarks in its analyses.
        warned = {
            (note.key, note.words): note.category for note in told if note.category
        }
        self.notes: list[Note] = [
            replace(x, category=warned.get((x.key, x.words), x.category))
            for x in notes_of(self.fits)
        ]

    def _fit(
        self, request: Request, sets: Sequence[Any], methods: Sequence[str]
    ) -> list[TripleCoxResults]:
        request = replace(request, methods=tuple(methods))
        return list(run(request, self.formula, sets).values())

    def alternatives(self) -> Iterator[tuple[str, Callable[[], TripleCoxResults]]]:
        """Yield each sensitivity analysis: its name, and the call that makes it."""
        yield METHODS[self._method].title.capitalize(), self._other_method
        request = self.request
        forms = METHODS[request.method].forms(request.settings)
        if request.method != "crude" and forms != "interactions":
            searching = replace(
                request,
                options=replace(request.options, nonlinear="interactions"),
                settings=replace(request.settings, nonlinear="interactions"),
            )
            yield INTERACTIONS, partial(self._anew, searching)
        if len(self.fits) > 1:
            dropping = replace(request.options, missing="drop")
            yield COMPLETE_ROWS, partial(self._anew, replace(request, options=dropping))

    def _other_method(self) -> TripleCoxResults:
        if isinstance(self._other, SelcoxError):
            raise self._other
        return self._other

    def _anew(self, request: Request) -> TripleCoxResults:
        """Analyse anew. The imputation models must hold any curves too."""
        sets = request.data_sets(self.formula, self.data)
        return self._fit(request, sets, [request.method])[0]
