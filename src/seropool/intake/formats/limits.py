"""Sizes past which a file is refused. All are far above real use; docs/input.md lists them."""

FILE_BYTES = 2 * 10**9
"""As saved, and again once unpacked."""
WORKBOOK_BYTES = 10**9
"""Unpacked. A workbook is held in memory whole."""
SHEET_CELLS = 30_000_000
ROWS = 100_000_000
LINE_LENGTH = 131_072
COLUMNS = 2_000
ROWS_TO_HEADER = 100
HEAD_ROWS = ROWS_TO_HEADER + 20
"""Read in search of the header: the rows below it help to tell it from data."""
LABEL_LENGTH = 200
POOL_SIZE = 1_000_000
POOLS_IN_A_ROW = 10**9
WEIGHT_OR_POPULATION = 1e15
LINES_LISTED = 5_000
"""For one kind of problem in one column of one file. Further lines are counted."""
