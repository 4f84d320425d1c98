"""The vocabulary that every floor above shares: quantities, flags, times, columns, errors and built-in tables."""
