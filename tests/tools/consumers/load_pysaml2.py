"""load_pysaml2.py CERT FEED: prints each entityID that pysaml2 loads, having checked the signature."""

import sys
from pathlib import Path

from saml2 import attribute_converter, config, mdstore, sigver

certificate, feed = sys.argv[1:]
settings = config.Config()
settings.xmlsec_binary = "/usr/bin/xmlsec1"
store = mdstore.InMemoryMetaData(attribute_converter.ac_factory(), security=sigver.security_context(settings))
store.filename = feed
store.cert = certificate
store.node_name = "urn:oasis:names:tc:SAML:2.0:metadata:EntitiesDescriptor"
if not store.parse_and_check_signature(Path(feed).read_bytes()) or not store.signed():
    sys.exit("the signature is bad")
print(*store.keys(), sep="\n")
