"""What the three scripts on the paper share."""
