"""Finding the table among the cells: its header, layout, columns and data rows."""
