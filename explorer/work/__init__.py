"""What the explorer asks of the pool of workers."""
