package io.flashfleet.agent.libvirt;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.StringWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import javax.xml.XMLConstants;
import javax.xml.parsers.DocumentBuilder;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.parsers.ParserConfigurationException;
import javax.xml.transform.OutputKeys;
import javax.xml.transform.Transformer;
import javax.xml.transform.TransformerException;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamResult;
import org.jspecify.annotations.Nullable;
import org.w3c.dom.Document;
import org.w3c.dom.Element;
import org.w3c.dom.Node;
import org.w3c.dom.Text;
import org.xml.sax.SAXException;
import org.xml.sax.SAXParseException;
import org.xml.sax.helpers.DefaultHandler;

/** Parses XML that may be hostile, and edits it without disturbing the layout of the rest. */
final class Xml {
  private static final int MAX_DEPTH = 256;
  private static final String INDENT = "  ";

  private Xml() {}

  /** Refuses document types, and with them entities that would read files or fill memory. */
  static Document parse(byte[] text) throws IOException {
    try {
      DocumentBuilderFactory factory = DocumentBuilderFactory.newDefaultNSInstance();
      factory.setFeature(XMLConstants.FEATURE_SECURE_PROCESSING, true);
      factory.setFeature("http://apache.org/xml/features/disallow-doctype-decl", true);
      factory.setCoalescing(true);
      factory.setAttribute("jdk.xml.maxElementDepth", MAX_DEPTH);
      DocumentBuilder builder = factory.newDocumentBuilder();
      builder.setErrorHandler(new DefaultHandler());
      return builder.parse(new ByteArrayInputStream(text));
    } catch (SAXException | IOException e) {
      String place = e instanceof SAXParseException at ? " at line " + at.getLineNumber() : "";
      throw new IOException(
          "the domain XML is not valid%s: %s Give XML as `virsh dumpxml` prints it."
              .formatted(place, e.getMessage()),
          e);
    } catch (ParserConfigurationException e) {
      throw new IllegalStateException(e);
    }
  }

  static String print(Element element) {
    try {
      Transformer printer = TransformerFactory.newDefaultInstance().newTransformer();
      printer.setOutputProperty(OutputKeys.OMIT_XML_DECLARATION, "yes");
      StringWriter text = new StringWriter();
      printer.transform(new DOMSource(element), new StreamResult(text));
      return text + "\n";
    } catch (TransformerException e) {
      throw new IllegalStateException(e);
    }
  }

  static List<Element> children(Element parent) {
    List<Element> found = new ArrayList<>();
    for (Node node = parent.getFirstChild(); node != null; node = node.getNextSibling()) {
      if (node instanceof Element child) {
        found.add(child);
      }
    }
    return found;
  }

  /** A prefix in {@code name} is ignored: the namespace decides. */
  static List<Element> children(Element parent, @Nullable String namespace, String name) {
    String local = name.substring(name.indexOf(':') + 1);
    return children(parent).stream()
        .filter(child -> local.equals(child.getLocalName()))
        .filter(child -> Objects.equals(namespace, child.getNamespaceURI()))
        .toList();
  }

  static Optional<Element> child(Element parent, @Nullable String namespace, String name) {
    return children(parent, namespace, name).stream().findFirst();
  }

  static Optional<Element> child(Element parent, String name) {
    return child(parent, null, name);
  }

  /** Returns an attribute of a child; empty if either is missing. */
  static String attribute(Element parent, String child, String attribute) {
    return child(parent, child).map(found -> found.getAttribute(attribute)).orElse("");
  }

  static Element childOrNew(Element parent, @Nullable String namespace, String name) {
    return child(parent, namespace, name).orElseGet(() -> add(parent, namespace, name));
  }

  /** Adds a last child. Its attributes are given as name, value, name, value. */
  static Element add(
      Element parent, @Nullable String namespace, String name, String... attributes) {
    Element child = parent.getOwnerDocument().createElementNS(namespace, name);
    for (int i = 0; i < attributes.length; i += 2) {
      child.setAttribute(attributes[i], attributes[i + 1]);
    }
    append(parent, child);
    return child;
  }

  /** Makes an element the last child of another, on a line of its own. */
  static void append(Element parent, Element child) {
    Document document = parent.getOwnerDocument();
    String margin = "\n";
    for (Node up = parent.getParentNode(); up instanceof Element; up = up.getParentNode()) {
      margin += INDENT;
    }
    if (!isBlank(parent.getLastChild())) {
      parent.appendChild(document.createTextNode(margin));
    }
    Node end = parent.getLastChild();
    parent.insertBefore(document.createTextNode(margin + INDENT), end);
    parent.insertBefore(child, end);
  }

  /** Removes an element and its line. */
  static void remove(Element element) {
    Node parent = element.getParentNode();
    if (isBlank(element.getPreviousSibling())) {
      parent.removeChild(element.getPreviousSibling());
    }
    parent.removeChild(element);
  }

  static void removeIfEmpty(Element element) {
    if (children(element).isEmpty()) {
      remove(element);
    }
  }

  /** Sets an attribute, or removes it if the value is empty. */
  static void set(Element element, String attribute, String value) {
    if (value.isEmpty()) {
      element.removeAttribute(attribute);
    } else {
      element.setAttribute(attribute, value);
    }
  }

  private static boolean isBlank(@Nullable Node node) {
    return node instanceof Text text && text.getData().isBlank();
  }
}
