<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:ds11="http://www.w3.org/2009/xmldsig11#" xmlns:xenc="http://www.w3.org/2001/04/xmlenc#" xmlns:xenc11="http://www.w3.org/2009/xmlenc11#" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi" xmlns:mdattr="urn:oasis:names:tc:SAML:metadata:attribute" xmlns:alg="urn:oasis:names:tc:SAML:metadata:algsupport" xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" xmlns:idpdisc="urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol" xmlns:init="urn:oasis:names:tc:SAML:profiles:SSO:request-init" xmlns:remd="http://refeds.org/metadata" xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:x="urn:example:x" entityID="https://example.org/entity" validUntil="2090-01-01T00:00:00Z">
<md:Extensions>
<mdrpi:RegistrationInfo registrationAuthority="https://example.org" registrationInstant="2020-01-01T00:00:00Z"><mdrpi:RegistrationPolicy xml:lang="en">https://example.org/mrps</mdrpi:RegistrationPolicy></mdrpi:RegistrationInfo>
<mdrpi:PublicationInfo publisher="urn:example:publisher" creationInstant="2020-01-01T00:00:00Z" publicationId="first"><mdrpi:UsagePolicy xml:lang="en">https://example.org/use</mdrpi:UsagePolicy></mdrpi:PublicationInfo>
<mdattr:EntityAttributes><saml:Attribute Name="urn:example:category" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri"><saml:AttributeValue xsi:type="xs:string">library</saml:AttributeValue></saml:Attribute></mdattr:EntityAttributes>
<alg:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
<alg:SigningMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256" MinKeySize="2048"/>
<shibmd:KeyAuthority VerifyDepth="2"><ds:KeyInfo><ds:KeyName>authority</ds:KeyName></ds:KeyInfo></shibmd:KeyAuthority>
<x:Label x:note="foreign">text</x:Label>
</md:Extensions>
<md:IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" errorURL="https://example.org/help" WantAuthnRequestsSigned="true" validUntil="2090-01-01T00:00:00Z">
<md:Extensions>
<shibmd:Scope regexp="false">example.org</shibmd:Scope>
<mdui:UIInfo><mdui:DisplayName xml:lang="en">Library</mdui:DisplayName><mdui:Description xml:lang="en">Books</mdui:Description><mdui:Keywords xml:lang="en">books loans</mdui:Keywords><mdui:Logo width="80" height="60" xml:lang="en">https://example.org/logo.png</mdui:Logo><mdui:Logo width="16" height="16">data:image/png;base64,AAAA</mdui:Logo><mdui:InformationURL xml:lang="en">https://example.org/about</mdui:InformationURL><mdui:PrivacyStatementURL xml:lang="en">https://example.org/privacy</mdui:PrivacyStatementURL></mdui:UIInfo>
<mdui:DiscoHints><mdui:IPHint>192.0.2.0/24</mdui:IPHint><mdui:DomainHint>example.org</mdui:DomainHint><mdui:GeolocationHint>geo:45.4,-75.7</mdui:GeolocationHint></mdui:DiscoHints>
</md:Extensions>
<md:KeyDescriptor use="signing"><ds:KeyInfo><ds:KeyName>first</ds:KeyName><ds:X509Data><ds:X509SKI>AAECAwQFBgc=</ds:X509SKI><ds:X509Certificate>CERTIFICATE</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>
<md:ArtifactResolutionService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://example.org/artifact" index="1"/>
<md:NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</md:NameIDFormat>
<md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://example.org/sso" x:note="foreign"/>
<md:AttributeProfile>urn:oasis:names:tc:SAML:2.0:profiles:attribute:basic</md:AttributeProfile>
<saml:Attribute Name="urn:oid:2.5.4.42" FriendlyName="givenName"><saml:AttributeValue>one</saml:AttributeValue><saml:AttributeValue><saml:NameID Format="urn:example:format">two</saml:NameID></saml:AttributeValue></saml:Attribute>
</md:IDPSSODescriptor>
<md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" AuthnRequestsSigned="true" WantAssertionsSigned="false">
<md:Extensions>
<idpdisc:DiscoveryResponse Binding="urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol" Location="https://example.org/login" index="1"/>
<init:RequestInitiator Binding="urn:oasis:names:tc:SAML:profiles:SSO:request-init" Location="https://example.org/login"/>
</md:Extensions>
<md:KeyDescriptor use="encryption"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>CERTIFICATE</ds:X509Certificate></ds:X509Data></ds:KeyInfo><md:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#rsa-oaep"><xenc:KeySize>128</xenc:KeySize><xenc:OAEPparams>AAECAwQFBgc=</xenc:OAEPparams><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><xenc11:MGF Algorithm="http://www.w3.org/2009/xmlenc11#mgf1sha256"/></md:EncryptionMethod></md:KeyDescriptor>
<md:SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://example.org/logout" ResponseLocation="https://example.org/gone"/>
<md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://example.org/acs" index="1" isDefault="true"/>
<md:AttributeConsumingService index="1" isDefault="true"><md:ServiceName xml:lang="en">Loans</md:ServiceName><md:ServiceDescription xml:lang="en">Of books</md:ServiceDescription><md:RequestedAttribute Name="urn:oid:2.5.4.4" isRequired="true"><saml:AttributeValue>wanted</saml:AttributeValue></md:RequestedAttribute></md:AttributeConsumingService>
</md:SPSSODescriptor>
<md:AttributeAuthorityDescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<md:KeyDescriptor><ds:KeyInfo><ds:KeyValue><ds:RSAKeyValue><ds:Modulus>AAECAwQFBgc=</ds:Modulus><ds:Exponent>AAECAwQFBgc=</ds:Exponent></ds:RSAKeyValue></ds:KeyValue><ds:KeyValue><ds11:ECKeyValue><ds11:NamedCurve URI="urn:oid:1.2.840.10045.3.1.7"/><ds11:PublicKey>AAECAwQFBgc=</ds11:PublicKey></ds11:ECKeyValue></ds:KeyValue><ds:X509Data><ds:X509IssuerSerial><ds:X509IssuerName>CN=issuer</ds:X509IssuerName><ds:X509SerialNumber>17</ds:X509SerialNumber></ds:X509IssuerSerial></ds:X509Data><ds11:DEREncodedKeyValue>AAECAwQFBgc=</ds11:DEREncodedKeyValue><ds:RetrievalMethod URI="urn:example:key"/></ds:KeyInfo></md:KeyDescriptor>
<md:AttributeService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://example.org/query"/>
</md:AttributeAuthorityDescriptor>
<md:Organization><md:OrganizationName xml:lang="en">Library</md:OrganizationName><md:OrganizationDisplayName xml:lang="en">Library</md:OrganizationDisplayName><md:OrganizationURL xml:lang="en">https://example.org/</md:OrganizationURL></md:Organization>
<md:ContactPerson contactType="other" remd:contactType="http://refeds.org/metadata/contactType/security"><md:Company>Library</md:Company><md:GivenName>Help</md:GivenName><md:SurName>desk</md:SurName><md:EmailAddress>mailto:help@example.org</md:EmailAddress><md:TelephoneNumber>+1 555 0100</md:TelephoneNumber></md:ContactPerson>
<md:AdditionalMetadataLocation namespace="urn:example:x">https://example.org/more</md:AdditionalMetadataLocation>
</md:EntityDescriptor>
