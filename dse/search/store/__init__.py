"""A sweep's files, and what is kept in step with them."""
