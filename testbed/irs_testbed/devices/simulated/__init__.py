"""The bridge to the simulator: a world built from the bench file, and the score that its truth gives."""
