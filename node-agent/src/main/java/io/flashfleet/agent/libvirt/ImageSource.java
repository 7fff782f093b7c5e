package io.flashfleet.agent.libvirt;

import static io.flashfleet.storage.nbd.NbdUri.encode;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.ImageFormat;
import java.net.URI;
import java.net.URLDecoder;
import java.util.Objects;
import java.util.Optional;
import org.w3c.dom.Element;

/**
 * An image as {@code disk attach} names it, and its translation to and from a disk's XML.
 *
 * @param location a path or an NBD URI
 */
public record ImageSource(String location, ImageFormat format) {
  private static final String SOCKET_QUERY = "socket=";

  /** Returns the image behind a disk, if it is of a kind that the agent can open. */
  static Optional<ImageSource> of(Element disk) {
    String location = locationOf(disk);
    // libvirt takes a disk of no stated format for raw; it never probes.
    return ImageFormat.named(formatOf(disk).isEmpty() ? "raw" : formatOf(disk))
        .filter(_ -> !location.isEmpty())
        .map(known -> new ImageSource(location, known));
  }

  /** Takes a {@code <disk>} or a {@code <backingStore>}. Returns "" for other kinds of storage. */
  static String locationOf(Element layer) {
    return switch (layer.getAttribute("type")) {
      case "file", "" -> Xml.attribute(layer, "source", "file");
      case "block" -> Xml.attribute(layer, "source", "dev");
      case "network" -> Xml.child(layer, "source").map(ImageSource::nbdUri).orElse("");
      default -> "";
    };
  }

  static String formatOf(Element layer) {
    return Xml.attribute(layer, layer.getTagName().equals("disk") ? "driver" : "format", "type");
  }

  /** Points a disk that has no source at this image. */
  void writeTo(Element disk) {
    Element driver = Xml.childOrNew(disk, null, "driver");
    driver.setAttribute("name", "qemu");
    driver.setAttribute("type", format.word());
    if (location.startsWith("/")) {
      boolean isDevice = location.startsWith("/dev/") && !location.startsWith("/dev/shm/");
      disk.setAttribute("type", isDevice ? "block" : "file");
      Xml.add(disk, null, "source", isDevice ? "dev" : "file", location);
      return;
    }
    URI uri = URI.create(location);
    disk.setAttribute("type", "network");
    Element source = Xml.add(disk, null, "source", "protocol", "nbd");
    Xml.set(source, "name", uri.getPath().replaceFirst("^/", ""));
    Element host = Xml.add(source, null, "host");
    for (String parameter : Objects.requireNonNullElse(uri.getRawQuery(), "").split("&", -1)) {
      if (parameter.startsWith(SOCKET_QUERY)) {
        String socket = parameter.substring(SOCKET_QUERY.length()).replace("+", "%2B");
        host.setAttribute("transport", "unix");
        host.setAttribute("socket", URLDecoder.decode(socket, UTF_8));
        return;
      }
    }
    host.setAttribute(
        "name", Objects.requireNonNullElse(uri.getHost(), "").replaceAll("[\\[\\]]", ""));
    Xml.set(host, "port", uri.getPort() < 0 ? "" : Integer.toString(uri.getPort()));
  }

  static String unixUri(String export, String socket) {
    return "nbd+unix:///" + encode(export) + "?" + SOCKET_QUERY + encode(socket);
  }

  private static String nbdUri(Element source) {
    if (!source.getAttribute("protocol").equals("nbd")
        || source.getAttribute("tls").equals("yes")) {
      return "";
    }
    String export = source.getAttribute("name");
    if (Xml.attribute(source, "host", "transport").equals("unix")) {
      return unixUri(export, Xml.attribute(source, "host", "socket"));
    }
    String host = Xml.attribute(source, "host", "name");
    String port = Xml.attribute(source, "host", "port");
    return "nbd://%s%s/%s"
        .formatted(
            host.contains(":") ? "[" + host + "]" : host,
            port.isEmpty() ? "" : ":" + port,
            encode(export));
  }
}
