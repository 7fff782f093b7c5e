package io.flashfleet.agent.libvirt;

import io.flashfleet.Internal;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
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

  /**
   * Refuses a disk whose {@code <backingStore>} differs from the backing chain in its image. QEMU
   * follows the first, and the agent the second.
   */
  @Internal
  public void requireBackingAsInImage() throws IOException {
    ImageSource top = image().orElseThrow();
    Optional<Element> stated = Xml.child(element, "backingStore");
    if (stated.isEmpty() || top.format() == ImageFormat.RAW) {
      return;
    }
    List<Images.Layer> chain = Images.anywhere().chain(top.location(), top.format());
    for (int depth = 1; stated.isPresent() && depth <= chain.size(); depth++) {
      Element store = stated.get();
      Images.Layer found = depth < chain.size() ? chain.get(depth) : null;
      if (!matches(store, found)) {
        throw backingDiffers(store, chain.get(depth - 1), found);
      }
      stated = Xml.child(store, "backingStore");
    }
  }

  /** Whether XML and image name the same layer. An element with no source ends the chain. */
  private static boolean matches(Element store, Images.@Nullable Layer found) throws IOException {
    if (found == null || Xml.child(store, "source").isEmpty()) {
      return found == null && Xml.child(store, "source").isEmpty();
    }
    ImageSource stated = ImageSource.of(store).orElse(null);
    return stated != null
        && stated.format() == found.format()
        && ImageBackend.at(stated.location())
            .examine()
            .identity()
            .isSame(found.backend().examine().identity());
  }

  private IOException backingDiffers(
      Element store, Images.Layer above, Images.@Nullable Layer found) {
    boolean hasBase = Xml.child(store, "source").isPresent();
    String stated = ImageSource.locationOf(store);
    String format = ImageSource.formatOf(store);
    return new IOException(
        "%s has %s below %s in its <backingStore>, but that image's header names %s, which the agent would follow. Make the header agree with `qemu-img rebase -u -f qcow2 -b %s %s`, or correct the XML."
            .formatted(
                target(),
                hasBase ? stated + " (" + format + ")" : "nothing",
                above.backend().location(),
                found == null
                    ? "nothing"
                    : found.backend().location() + " (" + found.format().word() + ")",
                hasBase ? stated + " -F " + format : "''",
                above.backend().location()));
  }

  Element element() {
    return element;
  }
}
