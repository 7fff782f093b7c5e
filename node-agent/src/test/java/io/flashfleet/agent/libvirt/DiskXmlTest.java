package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Samples;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

class DiskXmlTest {
  private static final Path SOCKET = Path.of("/run/flashfleet/nbd.sock");
  private static final String USERS_ARGUMENT =
      "<q:commandline xmlns:q='http://libvirt.org/schemas/domain/qemu/1.0'>\n"
          + "<q:arg value='-no-hpet'/>\n</q:commandline>\n</domain>";

  @ParameterizedTest
  @EnumSource
  void disablingUndoesEnabling(Reconnect reconnect) throws IOException {
    Domain enabled = enable(Domains.web(), reconnect);
    assertThat(enabled.exportsOn(SOCKET)).containsExactly("web-vda", "web-sda", "web-vdb");
    // libvirt gives the order of a disk's children no meaning.
    assertThat(disable(enabled).toString().lines())
        .containsExactlyInAnyOrderElementsOf(Domains.web().toString().lines().toList());
  }

  @Test
  void anEnabledDiskIsRawAndKeepsItsOtherSettings() throws IOException {
    DomainDisk disk = enable(Domains.web(), Reconnect.NATIVE).disks().getFirst();
    assertThat(Xml.print(disk.element()))
        .contains("type=\"raw\"", "snapshot=\"no\"", "<reconnect delay=\"600\"/>", "<boot order")
        .doesNotContain("qcow2", "backingStore");
  }

  @Test
  void overridesCarryTheDisksSettingsAndAlias() throws IOException {
    assertThat(enable(Domains.web(), Reconnect.OVERRIDE).toString().replace("&quot;", "'"))
        .contains("'web-vda','reconnect-delay':600,'discard':'unmap','detect-zeroes':'unmap'}")
        .contains("'web-sda','reconnect-delay':600}")
        .contains("<qemu:device alias=\"ua-flashfleet-vda\">", "<qemu:device alias=\"ua-data\">");
  }

  @Test
  void enablingAgainChangesOnlyHowToReconnect() throws IOException {
    Domain enabled = enable(Domains.web(), Reconnect.OVERRIDE);
    String once = enabled.toString();
    assertThat(enable(enabled, Reconnect.OVERRIDE)).hasToString(once);
    assertThat(enable(enabled, Reconnect.NATIVE).toString())
        .doesNotContain("qemu:", "ua-flash", "placeholder");
  }

  @Test
  void theUsersOwnQemuArgumentsStay() throws IOException {
    Domain domain = Domains.parse(Domains.web().toString().replace("</domain>", USERS_ARGUMENT));
    assertThat(disable(enable(domain, Reconnect.OVERRIDE)).toString())
        .contains("-no-hpet")
        .doesNotContain("flashfleet", "blockdev");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "/srv/vm/after-snapshot.qcow2",
        "/dev/san/other",
        "nbd://[fd00::2]:10810/a%20b",
        "nbd+unix:///x?socket=/run/a%2Bb%26c.sock"
      })
  void aDiskReturnsToThePresentImageWithoutTheOldChain(String location) throws IOException {
    Domain domain = enable(Domains.web(), Reconnect.NATIVE);
    ImageSource image = new ImageSource(location, ImageFormat.QCOW2);
    new DiskXml(domain, SOCKET).disable(domain.disks().getFirst(), image);
    assertThat(domain.disks().getFirst().image()).contains(image);
    assertThat(domain.toString()).doesNotContain("base.raw");
  }

  @Test
  void namesAndPathsStayText() throws IOException {
    Path socket = Path.of("/run/a \"b\" <c>&d+e%20'/nbd.sock");
    String name = "x\"/><evil a=\"\\";
    Domain domain = Domains.using("vm", socket, name);
    new DiskXml(domain, socket).setReconnect(Reconnect.OVERRIDE);
    Domain reread = Domains.parse(domain.toString());
    assertThat(reread.exportsOn(socket)).containsExactly(name);
    assertThat(new QemuOverrides(reread, socket).areStale()).isFalse();
  }

  @Test
  void theSnippetCanBePastedAsItSays() throws IOException {
    String[] parts =
        DiskXml.snippet("data", false, SOCKET, "vdb", Reconnect.OVERRIDE).split("<!--.*-->");
    Domain domain =
        Domains.parse(
            "<domain><name>vm</name><devices>%s</devices>%s</domain>"
                .formatted(parts[1], parts[2]));
    assertThat(domain.exportsOn(SOCKET)).containsExactly("data");
    assertThat(domain.toString()).contains("reconnect-delay");
    assertThat(new QemuOverrides(domain, SOCKET).areStale()).isFalse();
  }

  @Test
  void aDomainThatVersion1RewroteCanBePutBack() throws IOException {
    byte[] writtenNow = enable(Domains.web(), Reconnect.OVERRIDE).toString().getBytes(UTF_8);
    Domain sample = Domains.parse(new String(Samples.read("1/domain.xml", writtenNow), UTF_8));

    assertThat(sample.exportsOn(SOCKET)).containsExactly("web-vda", "web-sda", "web-vdb");
    assertThat(disable(sample).toString())
        .contains("base.raw")
        .doesNotContain("flashfleet", "blockdev");
  }

  @Test
  void refusesTheNotesOfANewerVersion() throws IOException {
    String xml = enable(Domains.web(), Reconnect.NATIVE).toString();
    Domain newer = Domains.parse(xml.replace("version=\"1\"", "version=\"2\""));
    assertThatIOException()
        .isThrownBy(() -> new DiskXml(newer, SOCKET))
        .withMessageContaining("newer");
  }

  private static Domain enable(Domain domain, Reconnect reconnect) throws IOException {
    DiskXml xml = new DiskXml(domain, SOCKET);
    for (DomainDisk disk : domain.disks()) {
      if (disk.obstacle().or(() -> disk.exportOn(SOCKET)).isEmpty()) {
        xml.enable(disk, "web-" + disk.target());
      }
    }
    xml.setReconnect(reconnect);
    return Domains.parse(domain.toString());
  }

  private static Domain disable(Domain domain) throws IOException {
    DiskXml xml = new DiskXml(domain, SOCKET);
    for (DomainDisk disk : domain.disks()) {
      Optional<ImageSource> original = disk.exportOn(SOCKET).flatMap(xml::originalImage);
      original.ifPresent(image -> xml.disable(disk, image));
    }
    xml.setReconnect(Reconnect.OVERRIDE);
    return domain;
  }
}
