"""What the stages hand each other: the types and tables of `results/`, and their flags."""
