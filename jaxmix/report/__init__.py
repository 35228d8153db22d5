"""What the pages and plots of all analyses share. It takes arrays and content, never a result."""
