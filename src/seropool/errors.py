"""Errors a user can put right. Each message gives the cause and the remedy."""


class SeropoolError(Exception):
    """Base of every error that is reported as a message, without a traceback."""

    exit_code = 1


class ConfigError(SeropoolError):
    """A setting or argument is wrong, or does not apply to these data."""

    exit_code = 2


class ContradictionError(ConfigError):
    """Retests disagree with their pool, and the assay is stated never to err."""


class DataError(SeropoolError):
    """A lab file or the population table cannot be used as it stands."""

    exit_code = 3


class BusyError(SeropoolError):
    """Another process holds the survey or its database; try again later."""

    exit_code = 4


class IntegrityError(SeropoolError):
    """An archive, ledger or bundle does not match its hashes."""

    exit_code = 5


class OpenWarningError(SeropoolError):
    """A strict run finished, but a warning about the data is open."""

    exit_code = 6
