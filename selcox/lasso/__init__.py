"""The lasso path solver, folds and cross-validation. Arrays only."""
