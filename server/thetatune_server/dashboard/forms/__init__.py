"""Reads submitted forms into the requests that the API takes."""
