"""The five papers' tables, recomputed beside their printed values."""
