"""What the study scripts share. Like them, it uses only jaxrail's public names."""
