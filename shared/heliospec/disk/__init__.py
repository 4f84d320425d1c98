"""Bytes on disk: decoding text, replacing a file whole, opening SQLite."""
