"""Files of a given size whose shape makes them costly to read."""

import base64
import struct
import zlib
from collections.abc import Callable

NAMESPACES = (
    'xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" '
    'xmlns:s="urn:oasis:names:tc:SAML:2.0:assertion" xmlns:a="urn:oasis:names:tc:SAML:metadata:attribute" '
    'xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:sh="urn:mace:shibboleth:metadata:1.0" '
    'xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport" xmlns:d="http://www.w3.org/2009/xmldsig11#" xmlns:x="urn:x"'
)
SAML2 = "urn:oasis:names:tc:SAML:2.0:protocol"
ACS = '<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://a.example/" index="1"/>'
SUBJECT_ID = "urn:oasis:names:tc:SAML:profiles:subject-id:req"
# Members of an aggregate stay under the limit on elements, so that each is read in full.
MEMBER_SIZE = 200_000


def fill(size: int, unit: str) -> str:
    """Repeats the unit, with its number in place of each `#`."""
    return "".join(unit.replace("#", str(number)) for number in range(size // len(unit.replace("#", "99999"))))


def role(inside: str = "", protocols: str = SAML2, endpoints: str = ACS) -> str:
    return f'<SPSSODescriptor protocolSupportEnumeration="{protocols}">{inside}{endpoints}</SPSSODescriptor>'


def entity(extensions: str = "", roles: str = role(), after: str = "", name: str = "urn:e", declare: str = "") -> str:
    extensions = extensions and f"<Extensions>{extensions}</Extensions>"
    return f'<EntityDescriptor {declare} entityID="{name}">{extensions}{roles}{after}</EntityDescriptor>'


def alone(extensions: str = "", roles: str = role(), after: str = "", name: str = "urn:e") -> str:
    return entity(extensions, roles, after, name, NAMESPACES)


def aggregate(members: str, extensions: str = "", declare: str = "") -> str:
    extensions = extensions and f"<Extensions>{extensions}</Extensions>"
    return f"<EntitiesDescriptor {NAMESPACES} {declare}>{extensions}{members}</EntitiesDescriptor>"


def members(size: int, extensions: Callable[[int], str]) -> str:
    each = min(size, MEMBER_SIZE)
    return aggregate("".join(entity(extensions(each), name=f"urn:e{number}") for number in range(size // each)))


def attributes(inside: str) -> str:
    return f"<a:EntityAttributes>{inside}</a:EntityAttributes>"


def attribute(name: str, values: str) -> str:
    return f'<s:Attribute Name="{name}">{values}</s:Attribute>'


def key(inside: str) -> str:
    return role(f"<KeyDescriptor><ds:KeyInfo>{inside}</ds:KeyInfo></KeyDescriptor>")


def display(inside: str) -> str:
    return role(f"<Extensions><ui:UIInfo>{inside}</ui:UIInfo></Extensions>")


def contact(inside: str) -> str:
    return f'<ContactPerson contactType="other">{inside}</ContactPerson>'


def nested(levels: int, start: Callable[[int], str], inside: str) -> str:
    return "".join(f"<x:n {start(level)}>" for level in range(levels)) + inside + "</x:n>" * levels


def declarations(count: int, level: int = 0) -> str:
    return " ".join(f'xmlns:p{level}n{number}="urn:p{number}"' for number in range(count))


def ideographs(count: int) -> str:
    """Different letters of three bytes each, which are the most work for Punycode."""
    return "".join(chr(0x4E00 + at % 20_000) for at in range(count))


def der(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    return bytes([tag, len(content)] if len(content) < 128 else [tag, 0x81, len(content)]) + content


def text_of(data: bytes) -> str:
    return base64.b64encode(data).decode()


ED25519 = der(0x30, der(6, b"\x2b\x65\x70"))
PUBLIC_KEY = der(0x30, ED25519, der(3, bytes(33)))
VALIDITY = der(0x30, der(0x17, b"200101000000Z"), der(0x17, b"400101000000Z"))
# The generator of P-256, as a public key.
POINT = "036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
EC_KEY = der(0x30, bytes.fromhex("301306072a8648ce3d020106082a8648ce3d030107"), der(3, bytes.fromhex("00" + POINT)))


def certificate(public_key: bytes) -> str:
    """About the shortest that is handed to OpenSSL."""
    certified = der(0x30, der(2, b"\x01"), ED25519, der(0x30), VALIDITY, der(0x30), public_key)
    whole = der(0x30, certified, ED25519, der(3, bytes(190 - len(certified))))
    return f"<ds:X509Certificate>{text_of(whole)}</ds:X509Certificate>"


def with_certificates(size: int, public_key: bytes) -> str:
    """Padded just enough for the aggregate to be read to its end."""
    data = f"<ds:X509Data>{certificate(public_key) * 100}</ds:X509Data>" + " " * 16_000
    return aggregate(fill(size, entity(roles=key(data), name="urn:e#")))


CERTIFICATE = certificate(PUBLIC_KEY)
BARE_KEY = f"<d:DEREncodedKeyValue>{text_of(PUBLIC_KEY)}</d:DEREncodedKeyValue>"


def logo(width: int, height: int) -> str:
    """An opaque PNG with an alpha channel, which must be read to its end. It unpacks a thousandfold."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 4, 0, 0, 0))
    pixels = chunk(b"IDAT", zlib.compress((b"\0" + b"\xff" * 2 * width) * height))
    image = b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")
    return f'<ui:Logo width="1" height="1">data:image/png;base64,{text_of(image)}</ui:Logo>'


def signed(body: str, method: str = "http://www.w3.org/2001/10/xml-exc-c14n#", prefixes: str = "") -> str:
    """An aggregate with a signature that is sound in form, so that its digest is worked out."""
    listed = prefixes and f'<InclusiveNamespaces xmlns="{method}" PrefixList="{prefixes}"/>'
    return aggregate(
        f'<ds:Signature><ds:SignedInfo><ds:CanonicalizationMethod Algorithm="{method}"/>'
        '<ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/><ds:Reference URI="">'
        '<ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>'
        f'<ds:Transform Algorithm="{method}">{listed}</ds:Transform></ds:Transforms>'
        '<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue>AAAA</ds:DigestValue>'
        "</ds:Reference></ds:SignedInfo><ds:SignatureValue>AAAA</ds:SignatureValue></ds:Signature>" + entity(body)
    )


INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
VALUE = "<s:AttributeValue>#</s:AttributeValue>"
LINK = '<ui:InformationURL xml:lang="en">https://HOST/</ui:InformationURL>'
SMALL = entity(name="urn:e#")
CROWDED = "<x:a " + " ".join(f'x:a{number}=""' for number in range(250)) + "/>"

# Each takes the number of bytes to fill.
UNSIGNED: dict[str, Callable[[int], str]] = {
    "a long namespace": lambda n: alone(f'<x:a xmlns:y="urn:{"y" * (n // 2)}">{fill(n // 2, "<y:b/>")}</x:a>'),
    "a repeated namespace": lambda n: members(n, lambda m: f'<x:a xmlns:y="urn:{"y" * 16}">{fill(m, "<y:b/>")}</x:a>'),
    "empty elements": lambda n: members(n, lambda m: f"<x:a>{fill(m, '<x:b/>')}</x:a>"),
    "deep elements": lambda n: members(n, lambda m: nested(55, lambda _: "", fill(m, "<x:b/>"))),
    "namespaces in scope": lambda n: members(
        n, lambda m: nested(2, lambda at: declarations(140, at), fill(m - 8000, "<ds:b/>"))
    ),
    "namespaces after an error": lambda n: alone(
        "&bad;" + nested(90, lambda at: declarations(n // 6000, at), fill(n // 2, "<x:b/>"))
    ),
    "attributes on one tag": lambda n: alone("<x:a " + fill(n, 'a#="" ') + "/>"),
    "attributes on each tag": lambda n: members(n, lambda m: fill(m, CROWDED)),
    "comments in one text": lambda n: alone(after=contact(f"<GivenName>{fill(n, 'ab<!---->')}</GivenName>")),
    "references in one text": lambda n: alone(after=contact(f"<GivenName>{fill(n, 'a&lt;<![CDATA[b]]>')}</GivenName>")),
    "X509Data": lambda n: alone(
        roles=key(fill(n, "<ds:X509Data><ds:X509SubjectName>#</ds:X509SubjectName></ds:X509Data>"))
    ),
    "certificates": lambda n: alone(roles=key(f"<ds:X509Data>{fill(n, CERTIFICATE)}</ds:X509Data>")),
    "bare keys": lambda n: alone(roles=key(fill(n, BARE_KEY))),
    "members with keys": lambda n: aggregate(fill(n, entity(roles=key(BARE_KEY * 8), name="urn:e#"))),
    "members with Ed25519 certificates": lambda n: with_certificates(n, PUBLIC_KEY),
    "members with EC certificates": lambda n: with_certificates(n, EC_KEY),
    "members with roles": lambda n: aggregate(fill(n, entity(roles=role(endpoints="") * 100, name="urn:e#"))),
    "a long name and its values": lambda n: alone(
        attributes(attribute("a" * (n // 2), fill(n // 2, "<s:AttributeValue>#</s:AttributeValue>")))
    ),
    "roles": lambda n: alone(roles=fill(n, role())),
    "roles and entity attributes": lambda n: alone(
        attributes(attribute(SUBJECT_ID, fill(n // 2, VALUE))), fill(n // 2, role())
    ),
    "roles and algorithms": lambda n: alone(
        fill(n // 2, '<alg:DigestMethod Algorithm="urn:#"/>'), fill(n // 2, role())
    ),
    "roles and scopes": lambda n: alone(fill(n // 2, "<sh:Scope>a#.example</sh:Scope>"), fill(n // 2, role())),
    "endpoints and protocols": lambda n: alone(roles=role("", fill(n // 2, "urn:p# "), fill(n // 2, ACS))),
    "patterns": lambda n: alone(
        fill(n, '<sh:Scope regexp="true">(?i)' + r"\w[\W\pL]" * 100 + r"\.example\.org$</sh:Scope>")
    ),
    "logos that unpack": lambda n: alone(roles=display(fill(n, logo(1000, 1000)))),
    "wide logos": lambda n: alone(roles=display(fill(n, logo(8_000_000, 1)))),
    "hosts beyond ASCII": lambda n: alone(roles=display(fill(n // 3, LINK.replace("HOST", ideographs(300))))),
    "a long host": lambda n: alone(roles=role(endpoints=ACS.replace("a.example", ideographs(n // 3)))),
    "invalid elements": lambda n: members(
        n, lambda m: fill(m, "<ui:UIInfo><ui:Logo>https://a.example/</ui:Logo></ui:UIInfo>")
    ),
    "a long entityID": lambda n: aggregate(
        entity(roles=fill(n // 4, role()), name="urn:" + "e" * (n // 2)) + fill(n // 8, SMALL)
    ),
    "an aggregate's attributes": lambda n: aggregate(entity(), attributes(fill(n, attribute("urn:#", VALUE)))),
    "inherited attributes": lambda n: aggregate(
        fill(n - 2000, SMALL), attributes(fill(600, attribute("urn:#", VALUE)))
    ),
    "inherited namespaces": lambda n: aggregate(fill(n - 8000, SMALL), declare=declarations(240)),
    "small members": lambda n: aggregate(fill(n, SMALL)),
    "members with findings": lambda n: aggregate(
        fill(
            n,
            entity(roles=role(endpoints="<AssertionConsumerService/>" * 4), after=contact("<Company/>" * 4), name="#"),
        )
    ),
    "members that are no entities": lambda n: aggregate(fill(n, "<a/>")),
    "empty aggregates": lambda n: aggregate(fill(n, "<EntitiesDescriptor/>") + entity()),
    "aggregates with attributes": lambda n: aggregate(
        fill(
            n,
            "<EntitiesDescriptor><Extensions>"
            + attributes(attribute("a", "<s:AttributeValue/>" * 900))
            + "</Extensions></EntitiesDescriptor>",
        )
        + entity(),
        declare=declarations(240),
    ),
}

SIGNED: dict[str, Callable[[int], str]] = {
    "a long namespace": lambda n: signed(f'<x:a xmlns:y="urn:{"y" * 500}">{fill(n - 1000, "<y:b/>")}</x:a>'),
    "deep elements": lambda n: signed(nested(140, lambda _: "", fill(n - 4000, "<b/>"))),
    "attributes on each tag": lambda n: signed(
        fill(n, "<x:a " + " ".join(f'x:a{number}=""' for number in range(500)) + "/>")
    ),
    "attributes in scope": lambda n: signed(
        nested(2, lambda _: " ".join(f'x:a{number}=""' for number in range(290)), fill(n - 8000, "<b/>"))
    ),
    "namespaces in scope": lambda n: signed(nested(2, lambda at: declarations(290, at), fill(n - 16000, "<b/>"))),
    "inclusive namespaces": lambda n: signed(
        nested(2, lambda at: declarations(200, at), fill(n - 12000, "<b/>")), INCLUSIVE
    ),
    "deep and dense": lambda n: signed(nested(190, lambda _: "", fill(n - 4000, "<b>abcd</b>"))),
    "inclusive, few namespaces": lambda n: signed(fill(n, "<b>abcd</b>"), INCLUSIVE),
    "listed prefixes": lambda n: signed(fill(n // 2, "<b/>"), prefixes=fill(n // 2, "p# ")),
}
