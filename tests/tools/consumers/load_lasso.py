"""load_lasso.py CERT FEED: prints the entityID of each IdP that Lasso loads, having checked the signature."""

import sys

import lasso

certificate, feed = sys.argv[1:]
server = lasso.Server()
server.loadMetadata(lasso.PROVIDER_ROLE_IDP, feed, certificate, None, lasso.SERVER_LOAD_METADATA_FLAG_DEFAULT)
print(*server.providerIds, sep="\n")
