"""The one error that is the user's to fix."""


class InputError(ValueError):
    """A file, option or value cannot be used.

    The message names the file, the place, the cause and the fix. Commands print it and exit 2.
    """


def first_of(error: BaseException) -> BaseException:
    """The first error in a group, however deep, or else the error itself."""
    return first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
