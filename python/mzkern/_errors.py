"""The package's own exceptions and warnings."""


class InputError(ValueError):
    """A file cannot be used. The message is one line: the file, the place and the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message names the extra that has it."""


class MzkernWarning(UserWarning):
    """A result was produced, but deserves a second look."""


class ConvergenceWarning(MzkernWarning):
    """A fit stopped at ``max_iter`` before it reached its tolerance."""
