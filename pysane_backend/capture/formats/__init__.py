"""One module per file format. Each turns a stream into requests and replies."""
