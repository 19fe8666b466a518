"""A stand-in MCP server. Run as a script, it speaks over stdio."""

import os

from mcp.server.mcpserver import Image, MCPServer

PICTURE = b"\x89PNG\r\n\x1a\n\xff"


def shop():
    server = MCPServer("shop", log_level="CRITICAL")

    @server.tool()
    def price(item: str) -> dict[str, int]:
        return {item: 3}

    @server.tool()
    def broken() -> str:
        raise ValueError("Out of stock.")

    @server.tool()
    def photo() -> Image:
        return Image(data=PICTURE, format="png")

    @server.tool()
    def process_id() -> int:
        return os.getpid()

    @server.tool()
    def crash() -> None:
        os._exit(1)

    return server


if __name__ == "__main__":
    shop().run()
