"""Wording that messages, summaries and pictures share."""


def counted(number: int, thing: str, plural: str | None = None) -> str:
    """Return a number with its noun, like "1 neuron" or "2,000 neurons"."""
    if number == 1:
        return f"1 {thing}"
    return f"{number:,} {plural or thing + 's'}"
