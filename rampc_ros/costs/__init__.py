"""What the controller is asked to do: reach a setpoint, follow, or filter a command."""
