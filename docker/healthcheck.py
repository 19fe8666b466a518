"""The image's health check: exit with 0 if the server in this container is ready, and else with 1."""

import os
import sys
from http.client import HTTPConnection, HTTPException

# Unlike urllib, http.client ignores the proxy variables that a container may have been given.
connection = HTTPConnection("127.0.0.1", int(os.environ["FOOTLIGHTS_PORT"]), timeout=4)
try:
    connection.request("GET", "/readyz")
    status = connection.getresponse().status
except (OSError, HTTPException) as error:
    sys.exit(f"No answer on port {connection.port}: {error}")
if status != 200:
    sys.exit(f"/readyz answered {status}")
