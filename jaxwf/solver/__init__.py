"""From a scenario to its answer: grid choice, batching, the search for capacities, and the labelled plan."""
