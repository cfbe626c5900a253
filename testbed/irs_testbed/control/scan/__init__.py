"""Reading over directions, carriers, or the steps of a lab's own function."""
