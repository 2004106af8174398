"""What is asked of a solved model, as labelled costs, flows and prices."""
