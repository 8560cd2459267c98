"""What a cell means: numbers, dates, results, ids and labels."""
