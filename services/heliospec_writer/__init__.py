"""The writer: results into the store, and receipts back to the stations."""
