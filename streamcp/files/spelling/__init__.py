"""How people write `numbers`, `units`, `dates`, `zones`, and the `roles` of headings."""
