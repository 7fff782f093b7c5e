package io.flashfleet.agent.libvirt;

import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.w3c.dom.Element;

/** One {@code <disk>} of a domain. */
public final class DomainDisk {
  private final Element element;

  DomainDisk(Element element) {
    this.element = element;
  }

  /** Returns libvirt's name for the disk, such as {@code vda}. */
  public String target() {
    return Xml.attribute(element, "target", "dev");
  }

  /** Returns the disk's Flashfleet name, if it comes from the agent on this NBD socket. */
  public Optional<String> exportOn(Path socket) {
    return Xml.child(element, "source")
        .filter(source -> source.getAttribute("protocol").equals("nbd"))
        .filter(source -> Xml.attribute(source, "host", "socket").equals(socket.toString()))
        .map(source -> Placeholder.diskOf(source.getAttribute("name")));
  }

  /** Returns the image that QEMU opens, unless the agent could not open it. */
  public Optional<ImageSource> image() {
    return ImageSource.of(element);
  }

  /** Says why the agent cannot stand between the guest and this disk, if so. */
  public Optional<String> obstacle() {
    String device = element.getAttribute("device");
    if (!device.isEmpty() && !device.equals("disk")) {
      return Optional.of("it is a " + device);
    }
    Element source = Xml.child(element, "source").orElse(element);
    for (String feature :
        List.of("readonly", "shareable", "transient", "encryption", "slices", "dataStore")) {
      if (Xml.child(element, feature).isPresent() || Xml.child(source, feature).isPresent()) {
        return Optional.of("it has <" + feature + ">");
      }
    }
    if (image().isEmpty()) {
      return Optional.of(
          "it is not a raw or qcow2 image in a file, block device or plain NBD export");
    }
    return target().isEmpty() ? Optional.of("it has no <target>") : Optional.empty();
  }

  Element element() {
    return element;
  }
}
