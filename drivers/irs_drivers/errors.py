"""Every expected failure. A message names the device or key, what was expected, and what to try."""


class IrsError(Exception):
    """The base of every error that the project raises on purpose."""

    exit_status = 1


class InputError(IrsError):
    """A file, key or argument is wrong."""

    exit_status = 2


class NeedsSimulatorError(InputError):
    """What was asked can be done only to a simulated or emulated device."""


class DeviceError(IrsError):
    """A device failed or is busy."""

    exit_status = 3


class CalibrationError(DeviceError):
    """The radios answer, but what they hear is no basis for a calibration."""


class BusyError(DeviceError):
    """Someone else holds the device."""


class LinkError(Exception):
    """A radio did not do what it was told. A new connection may put that right, so this stays within its driver."""


class UnknownStateError(DeviceError):
    """A board did not confirm a pattern, so nobody knows what it shows."""
