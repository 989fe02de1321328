"""How a computation says that its measure has no value."""


class Undefined(Exception):
    """A measure has no value here. The message is the reason, which users read as the measure's note."""
