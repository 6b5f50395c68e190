"""The library's warning category."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than documented. The message says why, and what to do."""
