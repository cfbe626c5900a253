"""What estimation, design, refinement and the survey all share: the bench as it is believed to be, and its data."""
