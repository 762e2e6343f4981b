"""One step of selection: its kind, its problem, its folds and its lasso."""
