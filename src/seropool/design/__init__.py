"""The next round's plan: pool sizes for estimating or screening, and a budget's split."""
