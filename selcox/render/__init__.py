"""A grid of cells to text, Markdown, HTML, LaTeX, Word and Excel."""
