"""Failures that end a command with one line and no traceback."""


class CommandError(Exception):
    """The input or the broker defeated the job."""

    exit_code = 1


class UsageError(CommandError):
    """The call was wrong."""

    exit_code = 2
