"""The method as Koyama and Kobayashi print it. Equation numbers are theirs; docs/architecture.md has the table."""
