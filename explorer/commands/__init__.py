"""One file a subcommand, each with `run(options)`. They are imported only when used, so --help is quick."""
