"""Captures from files, in the forms that labs have. docs/reference/recordings.md lists them."""
