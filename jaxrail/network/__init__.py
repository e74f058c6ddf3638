"""Lines, timetable, demand and scenarios as values. NumPy only; opens no file."""
