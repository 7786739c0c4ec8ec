"""Evaluating a model, drawing from it and weighing the draws: for Gaussian errors, a listed support, or a black box."""
