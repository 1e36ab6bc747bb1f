"""What each `column` of a table is for. `layout` decides, and the others give it evidence."""
