"""Text, HTML and plots. They take plain values, and know no class of result."""
