package io.flashfleet.agent.libvirt;

import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import javax.xml.XMLConstants;
import org.w3c.dom.Element;

/**
 * Gets {@code reconnect-delay} to QEMU past a libvirt that does not know it.
 *
 * <p>Each disk gets a second block node for the same export, through {@code <qemu:commandline>},
 * and {@code <qemu:override>} plugs the guest's device into that one. libvirt's own node is left
 * with a {@link Placeholder}, so its block jobs fail.
 */
record QemuOverrides(Domain domain, Path socket) {
  static final String QEMU = "http://libvirt.org/schemas/domain/qemu/1.0";
  private static final String ALIAS_PREFIX = "ua-flashfleet-";
  private static final Pattern NODE = Pattern.compile("\"node-name\":\"(flashfleet-[^\"]*)\"");

  /** A block node of ours, and the command-line argument that describes it. */
  private record Blockdev(String node, Element argument) {}

  void add(DomainDisk disk, String export) {
    if (domain.root().lookupNamespaceURI("qemu") == null) {
      domain.root().setAttributeNS(XMLConstants.XMLNS_ATTRIBUTE_NS_URI, "xmlns:qemu", QEMU);
    }
    // libvirt keeps an alias in a stored definition only if it starts with ua-.
    Element alias = Xml.childOrNew(disk.element(), null, "alias");
    if (!alias.getAttribute("name").startsWith("ua-")) {
      alias.setAttribute("name", ALIAS_PREFIX + disk.target());
    }
    String node = "flashfleet-" + disk.target();
    Element commandLine = Xml.childOrNew(domain.root(), QEMU, "qemu:commandline");
    Xml.add(commandLine, QEMU, "qemu:arg", "value", "-blockdev");
    Xml.add(commandLine, QEMU, "qemu:arg", "value", describe(node, export, disk.element()));

    String name = alias.getAttribute("name");
    Element override = Xml.childOrNew(domain.root(), QEMU, "qemu:override");
    Element device =
        Xml.children(override, QEMU, "device").stream()
            .filter(known -> known.getAttribute("alias").equals(name))
            .findFirst()
            .orElseGet(() -> Xml.add(override, QEMU, "qemu:device", "alias", name));
    Element frontend = Xml.childOrNew(device, QEMU, "qemu:frontend");
    Xml.add(frontend, QEMU, "qemu:property", "name", "drive", "type", "string", "value", node);
  }

  /** Removes what {@link #add} wrote for this socket, and nothing of the user's. */
  void removeAll() {
    for (Blockdev blockdev : blockdevs()) {
      Element commandLine = (Element) blockdev.argument().getParentNode();
      List<Element> arguments = Xml.children(commandLine);
      Xml.remove(arguments.get(arguments.indexOf(blockdev.argument()) - 1));
      Xml.remove(blockdev.argument());
      Xml.removeIfEmpty(commandLine);
      plugOf(blockdev).ifPresent(this::unplug);
    }
    if (domain.root().getElementsByTagNameNS(QEMU, "*").getLength() == 0) {
      domain.root().removeAttribute("xmlns:qemu");
    }
  }

  /** Whether a disk or its override has been edited without the other. */
  boolean areStale() {
    long placeholders = domain.disks().stream().filter(this::hasPlaceholder).count();
    return placeholders != blockdevs().size()
        || !blockdevs().stream().allMatch(this::matchesItsDisk);
  }

  private boolean hasPlaceholder(DomainDisk disk) {
    String export = Xml.attribute(disk.element(), "source", "name");
    return disk.exportOn(socket).map(Placeholder::exportOf).filter(export::equals).isPresent();
  }

  private boolean matchesItsDisk(Blockdev blockdev) {
    String json = blockdev.argument().getAttribute("value");
    return plugOf(blockdev)
        .flatMap(this::diskOf)
        .flatMap(disk -> disk.exportOn(socket))
        .filter(export -> json.contains("\"export\":" + quote(export)))
        .isPresent();
  }

  private void unplug(Element plug) {
    diskOf(plug)
        .flatMap(disk -> Xml.child(disk.element(), "alias"))
        .filter(alias -> alias.getAttribute("name").startsWith(ALIAS_PREFIX))
        .ifPresent(Xml::remove);
    Element emptied = plug;
    while (emptied != domain.root() && Xml.children(emptied).isEmpty()) {
      Element parent = (Element) emptied.getParentNode();
      Xml.remove(emptied);
      emptied = parent;
    }
  }

  private List<Blockdev> blockdevs() {
    return Xml.children(domain.root(), QEMU, "commandline").stream()
        .flatMap(commandLine -> Xml.children(commandLine, QEMU, "arg").stream().skip(1))
        .<Blockdev>mapMulti(
            (argument, found) -> {
              String json = argument.getAttribute("value");
              Matcher node = NODE.matcher(json);
              if (node.find() && json.contains("\"path\":" + quote(socket.toString()))) {
                found.accept(new Blockdev(node.group(1), argument));
              }
            })
        .toList();
  }

  /** Finds the property that plugs a device into a node. */
  private Optional<Element> plugOf(Blockdev blockdev) {
    return Xml.children(domain.root(), QEMU, "override").stream()
        .flatMap(override -> Xml.children(override, QEMU, "device").stream())
        .flatMap(device -> Xml.children(device, QEMU, "frontend").stream())
        .flatMap(frontend -> Xml.children(frontend, QEMU, "property").stream())
        .filter(property -> property.getAttribute("value").equals(blockdev.node()))
        .findFirst();
  }

  private Optional<DomainDisk> diskOf(Element plug) {
    String alias = ((Element) plug.getParentNode().getParentNode()).getAttribute("alias");
    return domain.disks().stream()
        .filter(disk -> Xml.attribute(disk.element(), "alias", "name").equals(alias))
        .findFirst();
  }

  private String describe(String node, String export, Element disk) {
    boolean discards = Xml.attribute(disk, "driver", "discard").equals("unmap");
    String zeroes = Xml.attribute(disk, "driver", "detect_zeroes");
    StringBuilder json = new StringBuilder("{\"driver\":\"nbd\",\"node-name\":" + quote(node));
    json.append(",\"server\":{\"type\":\"unix\",\"path\":").append(quote(socket.toString()));
    json.append("},\"export\":").append(quote(export));
    json.append(",\"reconnect-delay\":").append(Reconnect.DELAY_SECONDS);
    if (discards) {
      json.append(",\"discard\":\"unmap\"");
    }
    if (zeroes.equals("on") || zeroes.equals("unmap")) {
      json.append(",\"detect-zeroes\":").append(quote(discards ? zeroes : "on"));
    }
    if (Xml.child(disk, "readonly").isPresent()) {
      json.append(",\"read-only\":true");
    }
    return json.append('}').toString();
  }

  private static String quote(String text) {
    StringBuilder json = new StringBuilder("\"");
    for (char c : text.toCharArray()) {
      json.append(c == '"' || c == '\\' || c < ' ' ? "\\u%04x".formatted((int) c) : c);
    }
    return json.append('"').toString();
  }
}
