"""What a result can give: one module computes, words and draws each feature."""
