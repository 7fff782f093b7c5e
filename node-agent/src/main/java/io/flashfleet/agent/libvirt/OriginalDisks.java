package io.flashfleet.agent.libvirt;

import java.io.IOException;
import java.util.Optional;
import org.w3c.dom.Element;

/** Keeps each rewritten disk as it was, in the domain's {@code <metadata>}, for undoing. */
final class OriginalDisks {
  private static final String NAMESPACE = "urn:flashfleet:libvirt";
  private static final String VERSION = "1";

  private final Element root;

  OriginalDisks(Domain domain) throws IOException {
    root = domain.root();
    String version = list().map(list -> list.getAttribute("version")).orElse(VERSION);
    if (!version.equals(VERSION)) {
      throw new IOException(
          "domain %s was rewritten by a newer Flashfleet (format %s). Upgrade this one."
              .formatted(domain.name(), version));
    }
  }

  void keep(String export, Element disk) {
    forget(export);
    Element list =
        Xml.childOrNew(Xml.childOrNew(root, null, "metadata"), NAMESPACE, "flashfleet:disks");
    list.setAttribute("version", VERSION);
    Element entry = Xml.add(list, NAMESPACE, "flashfleet:original", "name", export);
    Xml.append(entry, (Element) disk.cloneNode(true));
  }

  Optional<Element> find(String export) {
    return entry(export).flatMap(entry -> Xml.child(entry, "disk"));
  }

  void forget(String export) {
    entry(export).ifPresent(Xml::remove);
    list().ifPresent(Xml::removeIfEmpty);
    Xml.child(root, "metadata").ifPresent(Xml::removeIfEmpty);
  }

  private Optional<Element> entry(String export) {
    return list().stream()
        .flatMap(list -> Xml.children(list, NAMESPACE, "original").stream())
        .filter(entry -> entry.getAttribute("name").equals(export))
        .findFirst();
  }

  private Optional<Element> list() {
    return Xml.child(root, "metadata").flatMap(metadata -> Xml.child(metadata, NAMESPACE, "disks"));
  }
}
