"""The API of `adk api_server`: its requests, and events and sessions in its form."""
