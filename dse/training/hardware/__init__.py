"""The cell model and its costs, as training reads them."""
