"""The calls beside `triple_cox` that make fits of their own."""
