"""The statistics behind the Confidence Set Explorer: arrays in, arrays and named results out."""
