"""The one exception that malformed input raises."""


class InputError(ValueError):
    """The input is malformed or past a limit. The message names the cause and the remedy."""
