"""The sources of readings. A driver is a module here whose `create(source, context)` returns a Driver."""

from importlib import import_module

from heliospec.core.errors import HeliospecError, not_installed
from heliospec_acquisition.drivers.base import Batch, Context, Driver

__all__ = ["Batch", "Context", "Driver", "open_driver"]


def open_driver(context: Context) -> Driver:
    """Checks all that can be checked without the instrument. Only the driver in use is imported, as some are large."""
    source = context.settings.instruments[context.instrument].source
    assert source is not None
    try:
        driver: Driver = import_module(f"{__name__}.{source.driver}").create(source, context)
    except ModuleNotFoundError as error:
        raise HeliospecError(not_installed(f"the {source.driver} driver of {context.instrument}", error)) from None
    return driver
