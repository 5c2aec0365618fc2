"""Where data come from: a file, a folder, an address or a named source."""
