"""What a result's `flags` say."""

import enum

GOOD_BELOW = 256
# Night, a low sun and cloud spoil the atmosphere, and leave the beam as it was measured.
USABLE_BEAM_BELOW = 4096


class Flag(enum.IntFlag):
    """The bits of `flags`, in order of harm.

    `flags < 256` selects good, cloud-screened results, and `flags < 4096` every usable beam, under any sky.
    """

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
    SUSPECT = 131072

    # pandas would take an iterable flag for a list, and refuse `frame["flags"] & Flag.CLOUD`.
    __iter__ = None  # type: ignore[assignment]
