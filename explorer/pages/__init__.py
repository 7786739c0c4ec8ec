"""One file a page. A page turns settings into a scene and knows nothing of Panel."""
