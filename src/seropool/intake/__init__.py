"""From the bytes of one lab file to its canonical table.

`delivery.py` runs the steps: `formats/` gives cells, `table/` finds the header and the data rows,
`values/` interprets them, and `assemble.py` builds the table that `schema.py` declares.

To add a result word, see `values/result_words.py`; a header's synonym, `values/vocabulary.py`; a
rule for a row's numbers, `values/number_rules.py`; a file format, `table/locate.py`.
"""
