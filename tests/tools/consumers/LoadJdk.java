import java.io.File;
import java.io.FileInputStream;
import java.security.PublicKey;
import java.security.cert.CertificateFactory;
import java.util.ArrayList;
import java.util.List;
import javax.xml.XMLConstants;
import javax.xml.crypto.dsig.XMLSignature;
import javax.xml.crypto.dsig.XMLSignatureFactory;
import javax.xml.crypto.dsig.dom.DOMValidateContext;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.Source;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamSource;
import javax.xml.validation.Schema;
import javax.xml.validation.SchemaFactory;
import org.w3c.dom.Document;
import org.w3c.dom.Element;
import org.w3c.dom.NodeList;

/** LoadJdk CERT FEED: prints each entityID, once the JDK has checked the schemas and the signature. */
public class LoadJdk {
    /** Each comes after those that it imports, so that none is looked for on the network. */
    private static final String[] SCHEMAS = {
        "xmltooling/xml.xsd",
        "xmltooling/xmldsig-core-schema.xsd",
        "xmltooling/xmldsig11-schema.xsd",
        "xmltooling/xenc-schema.xsd",
        "xmltooling/xenc11-schema.xsd",
        "opensaml/saml-schema-assertion-2.0.xsd",
        "opensaml/saml-schema-metadata-2.0.xsd",
        "opensaml/saml-metadata-rpi-v1.0.xsd",
        "opensaml/sstc-metadata-attr.xsd",
        "opensaml/sstc-request-initiation.xsd",
        "opensaml/sstc-saml-idp-discovery.xsd",
        "opensaml/sstc-saml-metadata-algsupport-v1.0.xsd",
        "opensaml/sstc-saml-metadata-ui-v1.0.xsd",
        "opensaml/sstc-saml1x-metadata.xsd",
        "shibboleth/shibboleth-metadata-1.0.xsd",
    };

    public static void main(String[] arguments) throws Exception {
        Document feed = DocumentBuilderFactory.newDefaultNSInstance().newDocumentBuilder().parse(new File(arguments[1]));
        schema().newValidator().validate(new DOMSource(feed));
        checkSignature(feed.getDocumentElement(), publicKey(arguments[0]));

        NodeList entities = feed.getElementsByTagNameNS("urn:oasis:names:tc:SAML:2.0:metadata", "EntityDescriptor");
        int count = entities.getLength();
        for (int index = 0; index < count; index++) {
            System.out.println(((Element) entities.item(index)).getAttribute("entityID"));
        }
    }

    private static Schema schema() throws Exception {
        List<Source> sources = new ArrayList<>();
        for (String name : SCHEMAS) {
            sources.add(new StreamSource(new File("/usr/share/xml", name)));
        }
        SchemaFactory factory = SchemaFactory.newDefaultInstance();
        factory.setProperty(XMLConstants.ACCESS_EXTERNAL_DTD, "");
        factory.setProperty(XMLConstants.ACCESS_EXTERNAL_SCHEMA, "file");
        return factory.newSchema(sources.toArray(new Source[0]));
    }

    private static PublicKey publicKey(String path) throws Exception {
        try (FileInputStream file = new FileInputStream(path)) {
            return CertificateFactory.getInstance("X.509").generateCertificate(file).getPublicKey();
        }
    }

    private static void checkSignature(Element root, PublicKey key) throws Exception {
        DOMValidateContext context = new DOMValidateContext(key, root.getElementsByTagNameNS(XMLSignature.XMLNS, "Signature").item(0));
        context.setIdAttributeNS(root, null, "ID");
        XMLSignature signature = XMLSignatureFactory.getInstance("DOM").unmarshalXMLSignature(context);
        if (!signature.validate(context)) {
            throw new SecurityException("the signature is bad");
        }
    }
}
