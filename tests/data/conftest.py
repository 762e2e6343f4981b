from designs import build, clean, data, design  # noqa: F401
