"""Measuring a bench once: its wiring, its states, its pose, and the field that falls on the surface."""
