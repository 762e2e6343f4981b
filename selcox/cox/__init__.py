"""Risk sets, likelihood, residuals, covariance and the plain Cox model."""
