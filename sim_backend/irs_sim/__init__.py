"""The simulated room and devices. The physics here shares no code with the controller."""
