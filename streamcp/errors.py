"""Internal. The error that a command reports as one line, without a traceback."""


class UserError(Exception):
    """Something the user can put right. The message names the cause and what to do."""
