"""The pages' routes. They parse and authorise; the work is done by the functions that the API calls too."""
