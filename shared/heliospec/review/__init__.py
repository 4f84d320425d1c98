"""From an instrument's series to flags and findings: what one reading cannot show. It alters no reading."""
