"""The float64 checks of finished loops. They share no logic with the simulator."""
