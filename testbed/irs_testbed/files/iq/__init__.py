"""Captures from files, in the forms that labs have. docs/recordings.md lists them."""
