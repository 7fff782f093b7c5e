package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.util.UUID;

/** Domains for tests. */
final class Domains {
  private Domains() {}

  static Domain parse(String xml) throws IOException {
    return Domain.read(new ByteArrayInputStream(xml.getBytes(UTF_8)));
  }

  /** A domain with disks of many kinds, none of them cached. */
  static Domain web() throws IOException {
    try (InputStream in = Domains.class.getResourceAsStream("web.xml")) {
      return Domain.read(in);
    }
  }

  static UUID uuidOf(String name) {
    return UUID.nameUUIDFromBytes(name.getBytes(UTF_8));
  }

  static Domain using(String name, Path socket, String... disks) throws IOException {
    StringBuilder devices = new StringBuilder();
    for (int i = 0; i < disks.length; i++) {
      devices.append(
          DiskXml.snippet(disks[i], false, socket, "vd" + (char) ('a' + i), Reconnect.NATIVE));
    }
    return parse(
        "<domain><name>%s</name><uuid>%s</uuid><memory>1024</memory><devices>%s</devices></domain>"
            .formatted(name, uuidOf(name), devices));
  }
}
