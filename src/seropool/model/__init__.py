"""The tree likelihood and its parts. Arrays in, arrays out, no I/O."""
