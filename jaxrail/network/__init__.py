"""Lines, timetable, demand and their file readers. NumPy only."""
