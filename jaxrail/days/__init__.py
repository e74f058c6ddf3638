"""What a user calls: controlled days, single decisions, and their results."""
