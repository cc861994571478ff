"""The two ways in which Orbswarm gives up. Each message is written for the user."""


class InputError(ValueError):
    """A file, an argument or a setting is wrong. The command line exits with code 2."""


class RunError(RuntimeError):
    """A run could not go on. The command line exits with code 1."""
