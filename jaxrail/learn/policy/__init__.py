"""The policy that is trained through the simulator, with no labels."""
