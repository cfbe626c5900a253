"""The fixed phase and gain of each channel: measuring them, storing them, and knowing when they hold."""
