"""Recentred spheres found by constrained optimisation (Abeysekera and Kabaila)."""
