"""What a result can give: one module computes, words and draws each feature.

A feature takes the list of fits. It returns a DataFrame, or for the exports an
`Exportable` (`render.table`) of a `Grid` (`render.grid`). `pooled_effects` gives hazard
ratios and counts by level. A member that cannot be pooled also gets a line in
``pooled.py`` and in ``tests/test_pooled.py``. Risks have a folder, and influence
functions of their own.
"""
