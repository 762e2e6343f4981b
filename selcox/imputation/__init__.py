"""Multiple imputation by chained equations that respect the analysis."""
