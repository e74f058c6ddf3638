"""A timetable of whole trains with less waiting than the published one, for no more trains and kilometres."""
