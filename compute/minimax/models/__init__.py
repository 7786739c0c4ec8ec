"""What a model provides, and the built-in models. A new one is a file here."""
