"""The errors ringrfi raises on purpose. The command line shows each as one message."""


class RingrfiError(Exception):
    """Bad input or a fault in the surroundings, with a message that names the cause."""


class SettingsError(RingrfiError, ValueError):
    """A setting, config file or argument that cannot work."""


class FormatError(RingrfiError):
    """A data file that cannot be read."""


class RingError(RingrfiError):
    """A ring that cannot be created, attached to or used."""


class RingNotFoundError(RingError):
    """The ring does not exist, or its writer has not finished creating it."""


class WrongRingError(RingError):
    """An input ring is sound, but not of the kind that the daemon is set up for."""


class NotWrittenError(RingError):
    """The data asked for are still to come."""


class OverwrittenError(RingError):
    """The data asked for are no longer in the ring."""
