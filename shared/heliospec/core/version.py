"""The versions that every output records."""

__version__ = "0.1.0"

# Raised whenever the same reading and settings give another result.
MODEL_VERSION = "1"
