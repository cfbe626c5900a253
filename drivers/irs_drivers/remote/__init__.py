"""A board on another machine: an agent beside it, and its client, over ZeroMQ."""
