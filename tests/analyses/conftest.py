from reports import ax, compared, data, fit, hostile, long, r, res  # noqa: F401
