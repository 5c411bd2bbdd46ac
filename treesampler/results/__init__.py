"""What a test found: its contents, its claims, its words and its file."""
