"""The fits that a report needs: the main one, and those that test it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from selcox._util.notes import Note, muted
from selcox.errors import SelcoxError
from selcox.estimands.pooling import notes_of
from selcox.outputs.pooled import PooledResults, fits_of
from selcox.outputs.selected import TripleCoxResults
from selcox.report.study_text import COMPLETE_ROWS, INTERACTIONS
from selcox.request import Request
from selcox.selection.methods import METHODS

Results = TripleCoxResults | PooledResults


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
        self._other: Results | SelcoxError
        with muted() as told:
            sets = request.data_sets(formula, data)
            try:
                both = self._fit(request, sets, [request.method, self._method])
                self.main, self._other = both
            except SelcoxError as error:  # The other method must not stop the report.
                (self.main,) = self._fit(request, sets, [request.method])
                self._other = error
        self.fits, self.analysed = fits_of(self.main), sets[0]
        # An imputation's warnings are only remarks in its analyses.
        warned = {note.text: note for note in told}
        self.notes: list[Note] = [warned.get(x.text, x) for x in notes_of(self.fits)]

    def _fit(
        self, request: Request, sets: Sequence[Any], methods: Sequence[str]
    ) -> list[Results]:
        if request.options.imputes:
            return list(request.pooled_methods(self.formula, sets, methods).values())
        return list(request.methods(self.formula, sets[0], methods).values())

    def alternatives(self) -> Iterator[tuple[str, Callable[[], Results]]]:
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

    def _other_method(self) -> Results:
        if isinstance(self._other, SelcoxError):
            raise self._other
        return self._other

    def _anew(self, request: Request) -> Results:
        """Analyse anew. The imputation models must hold any curves too."""
        sets = request.data_sets(self.formula, self.data)
        return self._fit(request, sets, [request.method])[0]
