"""One file a family of sets. `registry` lists them."""
