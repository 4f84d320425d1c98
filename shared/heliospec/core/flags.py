"""What a result's `flags` say."""

import enum

GOOD_BELOW = 256


class Flag(enum.IntFlag):
    """The bits of `flags`. Those under 256 only advise, so `flags < 256` selects good, cloud-screened results."""

    PRESSURE_ASSUMED = 1
    OZONE_ASSUMED = 2
    WATER_ASSUMED = 4
    TEMPERATURE_ASSUMED = 8
    HUMID_HOUSING = 16
    NIGHT = 256
    LOW_SUN = 512
    CLOUD = 1024
    NO_SUN = 2048
    BAD_CHANNEL = 4096
    UNPHYSICAL = 8192
    NO_CALIBRATION = 16384
    SHADOWBAND_ANGLE = 32768
    SKY_CHANGED = 65536

    # pandas would take an iterable flag for a list, and refuse `frame["flags"] & Flag.CLOUD`.
    __iter__ = None  # type: ignore[assignment]
