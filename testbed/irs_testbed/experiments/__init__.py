"""Many cycles: sweeps, scans, replays, reports and the paper's figures."""
