"""Users' files and pasted tables, as checked arrays. Nothing here is public; docs/data.md has the formats."""
