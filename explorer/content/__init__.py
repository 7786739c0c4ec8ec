"""What comes with the explorer: its lessons, cards and example data, and where their files are."""
