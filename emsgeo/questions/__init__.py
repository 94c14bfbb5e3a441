"""The further questions that a service asks of its plan."""
