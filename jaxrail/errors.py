"""The errors that jaxrail raises on purpose. Their messages are written for the user."""


class JaxrailError(Exception):
    """Something could not be done; the message gives the cause and the way out."""


class InputError(JaxrailError, ValueError):
    """A file or an argument is wrong."""


class InfeasibleError(JaxrailError):
    """No plan satisfies the constraints."""
