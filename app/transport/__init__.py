"""HTTP itself: the connection, what a request's headers ask for, its body, and a reply's headers."""
