"""The shapes of requests and replies. A request's schema builds its own core object."""
