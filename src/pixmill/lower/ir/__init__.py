"""What lowering makes: graphs of nodes, grouped into stages."""
