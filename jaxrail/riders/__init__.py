"""People between stations: routes, estimated trips, section loads and journeys. NumPy only; opens no file."""
