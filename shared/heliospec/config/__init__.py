"""The TOML files that a user writes, checked once into frozen objects."""
