"""`delimited`, `workbook` and `parquet` give rows; `sections` and `header` make tables of them."""
