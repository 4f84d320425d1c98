"""Procedures that end in a report, and what they share with `calibrate` and `compare`."""
