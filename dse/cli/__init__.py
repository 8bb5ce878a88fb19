"""The command line: a module per command, which parses, calls `dse.api` and prints."""
