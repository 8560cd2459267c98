"""From one round's rows to its pattern counts, with every row accounted for. No I/O."""
