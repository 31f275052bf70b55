"""Prints a JWT, and on the next line its key set.

sign_jwt.py ALGORITHM CLAIMS < KEY
"""

import json
import sys

import jwt
from cryptography.hazmat.primitives.serialization import load_pem_private_key

algorithm, claims = sys.argv[1:]
key = load_pem_private_key(sys.stdin.buffer.read(), None)
print(jwt.api_jws.encode(claims.encode(), None if algorithm == "none" else key, algorithm))
if algorithm != "none":
    print(json.dumps({"keys": [jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)]}))
