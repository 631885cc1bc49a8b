"""Results for people to read: summaries for the terminal, and charts."""
