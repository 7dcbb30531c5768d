"""Questions that take several runs, or several strategies on the same paths. Each answers with a DataFrame."""
