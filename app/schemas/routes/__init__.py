"""The request and the reply of each route."""
