"""The Transport interface, its pyusb implementation, and tracing."""
