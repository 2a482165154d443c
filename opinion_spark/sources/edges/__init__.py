"""Tables of edges: which columns are the ends, whom their cells name, and what the other columns say."""
