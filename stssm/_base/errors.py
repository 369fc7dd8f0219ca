"""The errors and warnings that users are meant to read: each gives the cause, then the remedy."""


class StssmError(Exception):
    """Base of every error that stssm raises on purpose."""


class InputError(StssmError, ValueError):
    """Data, settings or a file that cannot be used as given."""


class FitError(StssmError, RuntimeError):
    """The likelihood cannot be evaluated, so that there is no result to keep."""


class StssmWarning(UserWarning):
    """Input that is accepted, but may not mean what was intended."""
