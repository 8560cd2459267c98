"""How the sample was drawn, and what that does to the variance of each domain."""
