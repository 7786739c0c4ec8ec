"""The window: the only code that knows Panel, or what the browser is sent."""
