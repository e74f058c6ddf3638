"""What a timetable must obey: the timing, the depot, and the shield that enforces both."""
