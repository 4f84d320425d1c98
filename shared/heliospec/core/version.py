"""The versions that every output records."""

__version__ = "0.1.0"

# Raised whenever the same reading and settings give another result.
MODEL_VERSION = "2"
# Raised whenever the same day gives another summary, so that stored ones are made again.
REVIEW_VERSION = "1"
