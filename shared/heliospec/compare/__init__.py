"""Our results beside a reference's, matched in time. Each function returns a Comparison.

`readings` is a DataFrame indexed by time, or one or more files. `within_s` is how near to a reference stamp a
reading must be; `shift_s` is added to the reference's stamps; `reference_timezone` is for those with no offset.
`reference_stamps` says that its values are instants, or means stamped at their start, middle or end.
"""

from heliospec.compare._atmosphere import atmosphere
from heliospec.compare._common import Comparison
from heliospec.compare._dni import dni
from heliospec.compare._shadowband import shadowband
from heliospec.compare._spectra import spectra
from heliospec.compare._together import together

__all__ = ["Comparison", "atmosphere", "dni", "shadowband", "spectra", "together"]
