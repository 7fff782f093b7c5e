package io.flashfleet.agent.libvirt;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class DomainTest {
  private static final Path SOCKET = Path.of("/run/flashfleet/nbd.sock");

  @Test
  void saysWhichDisksCannotBeCachedAndWhy() throws IOException {
    assertThat(Domains.web().disks())
        .map(disk -> disk.obstacle().orElseGet(() -> disk.image().orElseThrow().location()))
        .containsExactly(
            "/srv/vm/web.qcow2",
            "/dev/san/data",
            "nbd://[fd00::1]:10810/a%20b",
            "it is a cdrom",
            "it has <encryption>",
            "it is not a raw or qcow2 image in a file, block device or plain NBD export",
            "it has <shareable>");
  }

  @Test
  void onlyDisksOnTheAgentsSocketAreOurs() throws IOException {
    Domain domain = Domains.using("vm", SOCKET, "one", "two");
    assertThat(domain.vmOn(SOCKET))
        .isEqualTo(new Vm("vm", Domains.uuidOf("vm"), 1 << 20, List.of("one", "two")));
    assertThat(domain.exportsOn(Path.of("/run/other/nbd.sock"))).isEmpty();
    assertThat(Domains.web().exportsOn(SOCKET)).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({"bytes,2", "k,2048", "KB,2000", "MiB,2097152", "GB,2000000000", "G,2147483648"})
  void readsMemoryInEveryUnit(String unit, long bytes) throws IOException {
    Domain domain = Domains.parse(Domains.web().toString().replace("GiB", unit));
    assertThat(domain.vmOn(SOCKET).memoryBytes()).isEqualTo(bytes);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "",
        "<domain><name>cut short",
        "<network><name>default</name></network>",
        "<?xml version='1.0' encoding='none'?><domain><name>a</name></domain>",
        "<!DOCTYPE d [<!ENTITY e 'a'>]><domain><name>&e;</name></domain>"
      })
  void refusesWhatIsNotPlainDomainXml(String xml) {
    assertThatIOException().isThrownBy(() -> Domains.parse(xml)).withMessageContaining("dumpxml");
  }

  @Test
  void refusesXmlThatIsTooDeepOrTooLong() {
    String deep = "<domain><name>a</name>" + "<a>".repeat(300) + "</a>".repeat(300) + "</domain>";
    assertThatIOException().isThrownBy(() -> Domains.parse(deep)).withMessageContaining("depth");
    assertThatIOException()
        .isThrownBy(() -> Domains.parse(" ".repeat(11 << 20)))
        .withMessageContaining("10 MiB");
  }
}
