"""Numbers and names as people read them."""


def number(value: float) -> str:
    """Three significant digits, or all of the whole part: 0.0123, 45.7, 52,000."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
