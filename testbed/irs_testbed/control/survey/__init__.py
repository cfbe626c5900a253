"""Measuring the bench itself, and comparing it with its file."""
