"""The socket that the command listens on."""

import errno
import ipaddress
import socket

from footlights.errors import ConfigError
from footlights.settings import Settings


def listen(settings: Settings) -> socket.socket:
    host, port = settings.host, settings.port
    try:
        addresses = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, *_, address = min(addresses, key=lambda each: each[0] != socket.AF_INET)
        refuse_exposure(str(address[0]), settings)
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ConfigError(f"Port {port} is in use on {host}. Choose another with --port.") from error
        why = getattr(error, "strerror", error)
        raise ConfigError(
            f"Cannot listen on {host!r}, port {port}: {why}. Check --host and --port."
        ) from error
    # Connections inherit this. asyncio sets it only on sockets of its own making, and tokens would lag.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Closing waits for what is unsent, so a client that reads nothing would keep its socket for ever.
        milliseconds = int(min(max(settings.stall_seconds, 1), 86_400) * 1000)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listener


def refuse_exposure(address: str, settings: Settings) -> None:
    if ipaddress.ip_address(address).is_loopback or settings.insecure:
        return
    if settings.dev:
        raise ConfigError(
            f"With --dev, anyone who reaches {address} sees what is hidden. To allow it, add --insecure."
        )
    if not settings.has_authentication:
        raise ConfigError(
            f"Anyone who reaches {address} could use your models and read every conversation. "
            "Set FOOTLIGHTS_API_KEYS or another kind of authentication, or add --insecure."
        )


def origin_of(listener: socket.socket) -> str:
    """An origin that reaches the listener from this machine."""
    host, port, *_ = listener.getsockname()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
