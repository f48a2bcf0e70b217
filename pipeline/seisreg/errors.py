"""The errors that seisreg raises on purpose."""


class UserError(ValueError):
    """A mistake in a job or its files. The message names the file, the cause and the remedy."""


class InUse(UserError):
    """Another run holds a store or a file."""


class RunError(RuntimeError):
    """A sound job that could not finish. Running it again resumes it."""


class Outage(RunError):
    """Storage that kept failing. It is no OSError, so that nothing takes it for a missing file or a wrong path."""
