"""The type that tells a user's mistake from a fault of ours."""


class InputError(ValueError):
    """Something that the user gave cannot be used, and the message says what and why.

    Pages and commands show this message as it is. Any other ValueError is a bug in this package.
    """
