"""Playing pairs: rules, clocks, adjudication, and the processes that the games run in."""
