"""Monte Carlo study of the policies in the paper's model."""
