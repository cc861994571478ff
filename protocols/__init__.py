"""What crosses a boundary: messages, settings, the ZeroMQ link and the recording format."""
