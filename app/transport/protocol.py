"""uvicorn's HTTP/1.1 protocol, with what a shared service needs beyond it."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class Protocol(HttpToolsProtocol):
    def on_message_begin(self) -> None:
        super().on_message_begin()
        # ASGI can only close a connection politely, which waits for ever on a caller who has stopped reading.
        self.scope["extensions"] = {"connection": {"abort": self.transport.abort}}
