"""The plain Cox model as statsmodels users know it."""
