"""The one exception that malformed input raises."""


class InputError(ValueError):
    """The input is malformed or past a limit. The message names the cause and the remedy.

    It is the `problem`, after the name of the `file` if one is given.
    """

    def __init__(self, message: object = "", file: object = None) -> None:
        super().__init__(message if file is None else f"{file}: {message}")
        self.problem, self.file = str(message), file
