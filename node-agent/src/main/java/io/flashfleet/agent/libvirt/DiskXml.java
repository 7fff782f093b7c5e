package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.migration.JournalDevice;
import io.flashfleet.storage.ImageFormat;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.w3c.dom.Element;

/** Points a domain's disks at an agent and back. Bus, boot order and the like stay as they are. */
public final class DiskXml {
  private static final List<String> IMAGE_PARTS = List.of("source", "backingStore");

  private final Domain domain;
  private final Path socket;
  private final OriginalDisks originals;

  /** Edits a domain for the agent that serves NBD on this socket. */
  public DiskXml(Domain domain, Path socket) throws IOException {
    this.domain = domain;
    this.socket = socket;
    this.originals = new OriginalDisks(domain);
  }

  /** Returns the XML for one disk and any journal device, ready to paste into a domain. */
  public static String snippet(
      String diskName, boolean hasJournalDevice, Path socket, String target, Reconnect reconnect) {
    if (!target.matches("[vsh]d[a-z]{1,3}")) {
      throw new IllegalArgumentException(target + " is not a disk target. Use one such as vda.");
    }
    try {
      byte[] blank = "<domain><name>-</name></domain>".getBytes(UTF_8);
      Domain domain = Domain.read(new ByteArrayInputStream(blank));
      Element disk = Xml.add(domain.root(), null, "disk", "device", "disk");
      Xml.add(disk, null, "driver", "cache", "none", "discard", "unmap");
      DiskXml editor = new DiskXml(domain, socket.toAbsolutePath().normalize());
      editor.pointAtAgent(disk, diskName);
      Xml.add(disk, null, "target", "dev", target);
      Map<String, DomainDisk> disks = new LinkedHashMap<>(Map.of(diskName, new DomainDisk(disk)));
      Element last = disk;
      if (hasJournalDevice) {
        DomainDisk device = editor.addJournalDevice(new DomainDisk(disk), diskName);
        disks.put(JournalDevice.nameOf(diskName), device);
        last = device.element();
      }
      disks.forEach((name, each) -> editor.reconnect(each, name, reconnect));

      StringBuilder text = new StringBuilder("<!-- In <devices>: -->\n");
      for (Element part : Xml.children(domain.root()).stream().skip(1).toList()) {
        text.append(Xml.print(part).replace("\n  ", "\n"));
        if (part == last && reconnect == Reconnect.OVERRIDE) {
          text.append(
              "<!-- After </devices>. The guest gets the disk from here, and waits out agent restarts: -->\n");
        }
      }
      return text.toString();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Makes a disk come from the agent. Finish with {@link #setReconnect}. */
  public void enable(DomainDisk disk, String diskName) {
    originals.keep(diskName, disk.element());
    pointAtAgent(disk.element(), diskName);
  }

  /**
   * Adds a disk's journal device, on its bus and after all disks there, so that none of them is
   * renamed in the guest. Finish with {@link #setReconnect}.
   */
  public DomainDisk addJournalDevice(DomainDisk disk, String diskName) {
    Element devices = (Element) disk.element().getParentNode();
    String bus = disk.target().substring(0, Math.min(2, disk.target().length()));
    String last =
        Xml.children(devices, null, "disk").stream()
            .map(each -> new DomainDisk(each).target())
            .filter(target -> target.startsWith(bus))
            .max(Comparator.comparingInt(String::length).thenComparing(Comparator.naturalOrder()))
            .orElseThrow();
    Element device = Xml.add(devices, null, "disk", "device", "disk");
    Xml.add(device, null, "driver", "cache", "none");
    pointAtAgent(device, JournalDevice.nameOf(diskName));
    Element target =
        Xml.add(device, null, "target", "dev", bus + following(last.substring(bus.length())));
    Xml.set(target, "bus", Xml.attribute(disk.element(), "target", "bus"));
    Xml.add(device, null, "serial").setTextContent("journal-" + disk.target());
    return new DomainDisk(device);
  }

  /** Counts as disk names do: a to z, then aa. */
  private static String following(String letters) {
    if (letters.isEmpty()) {
      return "a";
    }
    String head = letters.substring(0, letters.length() - 1);
    char last = letters.charAt(head.length());
    return last == 'z' ? following(head) + "a" : head + (char) (last + 1);
  }

  /** Returns the image that a disk had before {@link #enable}. */
  public Optional<ImageSource> originalImage(String diskName) {
    return originals.find(diskName).flatMap(ImageSource::of);
  }

  /**
   * Makes a disk of the agent's come straight from an image, which after a snapshot is no longer
   * the original one. Finish with {@link #setReconnect}.
   */
  public void disable(DomainDisk disk, ImageSource image) {
    String diskName = disk.exportOn(socket).orElseThrow();
    Element element = disk.element();
    Optional<Element> original = originals.find(diskName);
    removeImage(element);
    Xml.set(element, "snapshot", original.map(was -> was.getAttribute("snapshot")).orElse(""));
    image.writeTo(element);
    if (originalImage(diskName).equals(Optional.of(image))) {
      // The original source may also carry labels, a start-up policy or a backing chain.
      removeImage(element);
      Xml.set(element, "type", original.orElseThrow().getAttribute("type"));
      for (String part : IMAGE_PARTS) {
        Xml.child(original.orElseThrow(), part).ifPresent(kept -> Xml.append(element, kept));
      }
    }
    originals.forget(diskName);
  }

  /** Makes all of the agent's disks wait out its restarts, replacing earlier settings for that. */
  public void setReconnect(Reconnect reconnect) {
    new QemuOverrides(domain, socket).removeAll();
    for (DomainDisk disk : domain.disks()) {
      disk.exportOn(socket).ifPresent(export -> reconnect(disk, export, reconnect));
    }
  }

  private void reconnect(DomainDisk disk, String export, Reconnect reconnect) {
    Element source = Xml.childOrNew(disk.element(), null, "source");
    Xml.child(source, "reconnect").ifPresent(Xml::remove);
    source.setAttribute(
        "name", reconnect == Reconnect.NATIVE ? export : Placeholder.exportOf(export));
    switch (reconnect) {
      case NATIVE -> Xml.add(source, null, "reconnect", "delay", "" + Reconnect.DELAY_SECONDS);
      case OVERRIDE -> new QemuOverrides(domain, socket).add(disk, export);
    }
  }

  private void pointAtAgent(Element disk, String diskName) {
    removeImage(disk);
    // The agent reads the image's format, so QEMU sees a raw disk that it cannot snapshot.
    new ImageSource(ImageSource.unixUri(diskName, socket.toString()), ImageFormat.RAW)
        .writeTo(disk);
    disk.setAttribute("snapshot", "no");
  }

  private static void removeImage(Element disk) {
    IMAGE_PARTS.forEach(part -> Xml.child(disk, part).ifPresent(Xml::remove));
  }
}
