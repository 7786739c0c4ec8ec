"""The statistics behind the Confidence Set Explorer: arrays in, arrays and named results out."""

__version__ = "0.1.0"
