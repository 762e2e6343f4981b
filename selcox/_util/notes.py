"""Sentences that wait for the summary, some of them as warnings."""

from selcox.errors import DataWarning, warn


class Notes:
    """Sentences for the summary. Warnings wait until no error can follow."""

    def __init__(self) -> None:
        self._warns: dict[str, bool] = {}

    def add(self, sentence: str, *, warning: bool = True) -> None:
        """Record a sentence, once."""
        self._warns[sentence] = warning

    def issue(self) -> tuple[str, ...]:
        """Issue the warnings, and return every sentence."""
        for sentence, warning in self._warns.items():
            if warning:
                warn(sentence, DataWarning)
        return tuple(self._warns)
