"""The kinds of setting that a page can have, and the links that hold their values."""
