"""Tables and lists about people. The graph names their key column."""
