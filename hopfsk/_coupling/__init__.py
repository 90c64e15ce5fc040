"""Whether one rhythm acts on another, and how, from the times of their cycles."""
