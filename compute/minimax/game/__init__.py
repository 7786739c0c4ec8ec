"""The least favourable prior of Schafer and Stark (2009), which makes the worst expected size or regret least."""
