"""What people touch: the pages, their plots, links and the command line."""
