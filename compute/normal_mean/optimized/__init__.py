"""Recentred spheres whose centre and radius are found by optimisation (Abeysekera and Kabaila)."""
