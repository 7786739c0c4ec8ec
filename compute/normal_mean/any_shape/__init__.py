"""The solver for the set of least expected volume among all shapes that are never larger than the standard sphere."""
