"""The station's service: readings from the instruments to the spool, and from there to the broker."""
