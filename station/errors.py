"""The one error that is the user's to fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, option or value cannot be used.

    The message names the file, the place, the cause and the fix. Commands print it and exit 2.
    """


@contextmanager
def within(place: object, *also: type[Exception]) -> Iterator[None]:
    """Say where an InputError, or one of `also`, lies: in a file, an option or a key."""
    kinds: tuple[type[Exception], ...] = (InputError, *also)
    try:
        yield
    except kinds as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{place}: {line}" for line in lines)) from error


def first_of(error: BaseException) -> BaseException:
    """The first error in a group, however deep, or else the error itself."""
    return first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
