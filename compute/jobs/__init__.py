"""Running long work: progress, the process pool and the disk cache. Nothing here is public."""
