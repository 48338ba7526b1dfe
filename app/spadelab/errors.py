"""Failures that are shown to people as a message, never as a traceback."""


class SpadelabError(Exception):
    """The message names the cause and the cure."""


class InputError(SpadelabError, ValueError):
    """A file, an argument or an array cannot be used as it is."""
