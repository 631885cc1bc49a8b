"""The container's health check: exits with 0 while the control loop is alive. It takes the port, or uses 8480."""

import http.client
import os
import ssl
import sys

port = int(sys.argv[1]) if sys.argv[1:] else 8480
if os.environ.get("GRIDHELM_TLS_CERT"):
    unchecked = ssl.create_default_context()  # the certificate is for another name, and nothing secret is sent
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=8, context=unchecked)
else:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=8)
try:
    connection.request("GET", "/healthz")
    status = connection.getresponse().status
except OSError as error:
    sys.exit(f"gridhelm does not answer on port {port}: {error}")
sys.exit(0 if status == 200 else f"/healthz answers {status}")
