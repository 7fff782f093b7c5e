package io.flashfleet.agent.libvirt;

import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.UUID;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.w3c.dom.Element;

/** The XML description of a libvirt domain. {@link DiskXml} edits it. */
public final class Domain {
  private static final int MAX_BYTES = 10 << 20; // what virsh itself accepts
  private static final Pattern UNIT = Pattern.compile("([kmgtpe])(ib|b)?");

  private final Element root;

  private Domain(Element root) {
    this.root = root;
  }

  public static Domain read(InputStream xml) throws IOException {
    byte[] text = xml.readNBytes(MAX_BYTES + 1);
    if (text.length > MAX_BYTES) {
      throw new IOException(
          "the domain XML is over 10 MiB. Give XML as `virsh dumpxml` prints it.");
    }
    Domain domain = new Domain(Xml.parse(text).getDocumentElement());
    if (!domain.root.getTagName().equals("domain") || domain.name().isEmpty()) {
      throw new IOException(
          "the XML is not a <domain> with a <name>. Give XML as `virsh dumpxml` prints it.");
    }
    return domain;
  }

  public String name() {
    return text("name");
  }

  public List<DomainDisk> disks() {
    return Xml.child(root, "devices").stream()
        .flatMap(devices -> Xml.children(devices, null, "disk").stream())
        .map(DomainDisk::new)
        .toList();
  }

  @Override
  public String toString() {
    return Xml.print(root);
  }

  Element root() {
    return root;
  }

  /** Returns the names of the disks that come from the agent on this NBD socket. */
  List<String> exportsOn(Path socket) {
    return disks().stream().flatMap(disk -> disk.exportOn(socket).stream()).distinct().toList();
  }

  Vm vmOn(Path socket) throws IOException {
    return new Vm(name(), uuid(), memoryBytes(), exportsOn(socket));
  }

  UUID uuid() throws IOException {
    try {
      return UUID.fromString(text("uuid").strip());
    } catch (IllegalArgumentException e) {
      throw new IOException("domain " + name() + " has no valid <uuid>", e);
    }
  }

  private long memoryBytes() throws IOException {
    try {
      long amount = Long.parseLong(text("memory").strip());
      return Math.multiplyExact(amount, bytesPer(Xml.attribute(root, "memory", "unit")));
    } catch (NumberFormatException | ArithmeticException e) {
      throw new IOException("domain " + name() + " has no valid <memory>", e);
    }
  }

  private static long bytesPer(String unit) {
    String word = unit.isEmpty() ? "kib" : unit.toLowerCase(Locale.ROOT);
    if (List.of("b", "byte", "bytes").contains(word)) {
      return 1;
    }
    Matcher scaled = UNIT.matcher(word);
    if (!scaled.matches()) {
      throw new NumberFormatException(unit);
    }
    long base = "b".equals(scaled.group(2)) ? 1000 : 1024;
    return Math.powExact(base, "kmgtpe".indexOf(scaled.group(1)) + 1);
  }

  private String text(String child) {
    return Xml.child(root, child).map(Element::getTextContent).orElse("");
  }
}
