"""The method. A stage is a function from arrays to arrays, a row a period."""
