"""Many cycles: sweeps, replays, reports and the paper's figures."""
