"""Numbers from runs: theory, intervals, comparisons, log queries and explanations."""
