"""Bytes and files to readings, and back."""
