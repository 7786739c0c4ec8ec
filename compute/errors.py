"""How a user's mistake is told from a fault of ours."""

import logging

APOLOGY = "Sorry, this failed through a fault in the program, not in what you gave it. The log has the details."
_PYTHONS_OWN = (ZeroDivisionError, OverflowError, FloatingPointError)
_log = logging.getLogger(__name__)


class InputError(ValueError):
    """Something that the user gave cannot be used, and the message says what and why.

    Pages and commands show this message as it is. Any other ValueError is a bug in this package.
    """


class ResultWarning(UserWarning):
    """A result keeps its coverage, or nearly, but is likely to be misread. The message says why, and what to do.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ResultWarning)  # to make a script stop at one
    """


def is_deliberate(error: BaseException) -> bool:
    """Whether this package raised the error on purpose, with a message that is meant for the user.

    Parameters
    ----------
    error
        Anything that was caught.

    Returns
    -------
    bool
        True for an `InputError`, and for the `ArithmeticError` by which a solver says that it cannot reach its
        stated accuracy.

    Examples
    --------
    >>> is_deliberate(InputError("alpha must be at most 0.5")), is_deliberate(ValueError("shapes do not match"))
    (True, False)
    """
    return isinstance(error, InputError | ArithmeticError) and not isinstance(error, _PYTHONS_OWN)


def explain(error: BaseException) -> str:
    """One sentence for a person. A fault of ours gets an apology, and its traceback goes to the log.

    Parameters
    ----------
    error
        Anything that was caught.

    Returns
    -------
    str
        Never a traceback, nor a message that was written for programmers.

    Examples
    --------
    >>> explain(InputError("alpha must be at most 0.5"))
    'alpha must be at most 0.5'
    """
    if is_deliberate(error):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for this"
    if isinstance(error, OSError):
        _log.warning("%s", error)
        return f"the system reported: {error.strerror or error}"
    _log.error("unexpected failure", exc_info=error)
    return APOLOGY
