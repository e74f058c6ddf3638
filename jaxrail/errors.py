"""The errors that jaxrail raises on purpose. Their messages are written for the user."""


class JaxrailError(Exception):
    """The base of every error that jaxrail raises on purpose. Its message gives the cause and the way out."""


class InputError(JaxrailError, ValueError):
    """A file or an argument is wrong. It is also a `ValueError`."""


class InfeasibleError(JaxrailError):
    """No plan satisfies the constraints, so the work cannot go on."""
