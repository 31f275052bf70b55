"""A pysaml2 IdP on loopback, which insists on signed requests and encrypts with AES-GCM.

    idp.py ENTITY_ID

It reads key.pem, cert.pem and sp.xml, and prints its port.
"""

import base64
import functools
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import saml2.entity
from saml2 import BINDING_HTTP_REDIRECT
from saml2.config import IdPConfig
from saml2.server import Server
from saml2.sigver import RSACrypto, verify_redirect_signature
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

GCM = "http://www.w3.org/2009/xmlenc11#aes256-gcm"
PERSON = {"displayName": ["Alice Liddell"], "subject-id": ["alice@north.example.org"]}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        if not query:
            return self.send_error(404)
        request = idp.parse_authn_request(query["SAMLRequest"], BINDING_HTTP_REDIRECT).message
        certificates = idp.metadata.certs(request.issuer.text, "any", "signing")
        certificates = [one if isinstance(one, str) else one[1] for one in certificates]
        assert any(verify_redirect_signature(query, RSACrypto(None), cert=one) for one in certificates)
        arguments = idp.response_args(request)
        response = idp.create_authn_response(
            PERSON,
            userid="alice",
            authn={"class_ref": "urn:oasis:names:tc:SAML:2.0:ac:classes:Password"},
            sign_assertion=True,
            sign_response=True,
            encrypt_assertion=True,
            sign_alg=SIG_RSA_SHA256,
            digest_alg=DIGEST_SHA256,
            **arguments,
        )
        assert GCM in response and "alice@" not in response
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        field = f"<input type=hidden name=SAMLResponse value='{base64.b64encode(response.encode()).decode()}'>"
        form = f"<form method=post action='{arguments['destination']}'>{field}<button>I am Alice</button></form>"
        self.wfile.write(form.encode())

    def log_message(self, *_):
        pass


web = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
endpoint = f"http://localhost:{web.server_port}/sso"
service = {"endpoints": {"single_sign_on_service": [(endpoint, BINDING_HTTP_REDIRECT)]}}
settings = {"entityid": sys.argv[1], "key_file": "key.pem", "cert_file": "cert.pem", "metadata": {"local": ["sp.xml"]}}
idp = Server(config=IdPConfig().load({**settings, "service": {"idp": service}}))
# It has no setting for the cipher, and its default is 3DES.
saml2.entity.pre_encryption_part = functools.partial(saml2.entity.pre_encryption_part, msg_enc=GCM)
idp.sec.encrypt_assertion = functools.partial(idp.sec.encrypt_assertion, key_type="aes-256")
# It releases only what is requested by name, and does not read the request for a subject identifier.
idp.metadata.attribute_requirement = lambda *_: None
print(web.server_port, flush=True)
web.serve_forever()
