"""The method as Koyama and Kobayashi print it. Equation numbers are theirs; docs/equations.md has the table."""
