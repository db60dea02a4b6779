"""The errors that the package raises on purpose."""


class RampcError(Exception):
    """Base of every error raised on purpose. The message is written for the user.

    Attributes:
        code: A name for the cause, for programs. It is empty where the class says enough.
        values: The names and numbers that the message is made from.
    """

    def __init__(self, message: str = "", *, code: str = "", **values: object) -> None:
        super().__init__(message)
        self.code, self.values = code, values


class ProblemError(RampcError):
    """A problem file cannot be read, or does not describe a usable plant.

    The refusal of an entry has the values ``file``, ``line``, ``key`` and ``value``.
    """


class InputError(RampcError):
    """An argument, a measurement, a log or a design file is malformed."""


class DesignError(RampcError):
    """The problem is well formed, but no certified controller was found for it."""


class CertificateError(DesignError):
    """A design does not support the guarantee that it claims."""


class MissingDependencyError(RampcError):
    """Something must be installed first. The message gives the instruction."""
