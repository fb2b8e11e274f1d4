"""Monte Carlo of the policies, and its plots."""
