"""The exceptions that a user can act on. Their messages are written for users."""


class SodarcalError(Exception):
    """Something that the user can act on, as opposed to a bug."""


class InputError(SodarcalError):
    """Bad usage or bad input. The command line exits with status 2."""


class NoResultError(SodarcalError):
    """Good input that supports no result, such as calm air. The command line exits with 3."""
