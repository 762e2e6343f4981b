"""Number formats."""


def format_number(value: float, decimals: int = 3) -> str:
    """Format with fixed decimals, or an exponent where those would show too little."""
    if value == 0 or 10.0**-decimals <= abs(value) < 1e5:
        return f"{value:.{decimals}f}"
    return f"{value:.2e}"


def format_p(value: float) -> str:
    """Format a p-value."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_clause(value: float) -> str:
    """Write "p = 0.012" or "p < 0.001"."""
    return f"p = {format_p(value)}".replace("= <", "< ")
