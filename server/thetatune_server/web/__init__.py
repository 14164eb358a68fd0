"""What the API and the dashboard share: authorisation, request bodies, rate limits and error responses."""
