"""What a visitor takes away: images, CSV, and Python that gives the same figure or numbers."""
