"""A DNS server on loopback that answers from a zone file, read anew for each question.

    names.py ZONE_FILE

Prints its port, and runs until its input closes.
"""

import sys
from pathlib import Path

from dnslib.server import DNSLogger, DNSServer
from dnslib.zoneresolver import ZoneResolver


class Rereading:
    def resolve(self, request, handler):
        return ZoneResolver(Path(sys.argv[1]).read_text()).resolve(request, handler)


server = DNSServer(
    Rereading(), address="127.0.0.1", port=0, logger=DNSLogger("-request,-reply", logf=lambda line: None)
)
server.start_thread()
print(server.server.server_address[1], flush=True)
sys.stdin.read()
