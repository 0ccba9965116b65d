"""File formats: clouds, tables, bags and stored results, and how a file is saved."""
