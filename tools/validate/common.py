from tests.support import samples

IMAGES = samples.ROOT / "docs" / "images"
PATRAS = {"latitude": 38.28, "longitude": 21.78, "altitude_m": 50, "timezone": "UTC"}
