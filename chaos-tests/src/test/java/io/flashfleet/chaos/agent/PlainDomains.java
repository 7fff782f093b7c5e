package io.flashfleet.chaos.agent;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.UUID;
import java.util.stream.Stream;

/** Domain XML on plain images, and the calls that libvirt would make to the hook for it. */
final class PlainDomains {
  private PlainDomains() {}

  static Path write(Path file, String name, String disks) throws IOException {
    UUID uuid = UUID.nameUUIDFromBytes(file.toString().getBytes(UTF_8));
    return Files.writeString(
        file,
        "<domain type='qemu'><name>%s</name><uuid>%s</uuid><memory>65536</memory><devices>%s</devices></domain>"
            .formatted(name, uuid, disks));
  }

  /** {@code more} goes inside the disk's element. */
  static String disk(Path image, String format, String more) {
    return "<disk type='file' device='disk'><driver name='qemu' type='%s'/><source file='%s'/>%s<target dev='vda' bus='virtio'/></disk>"
        .formatted(format, image, more);
  }

  /** Rewrites the file as {@code libvirt enable} would redefine the domain. */
  static Path enable(AgentProcess agent, Path domain, Object... options) throws IOException {
    Stream<Object> words = Stream.of("libvirt", "enable", "--file", domain);
    return Files.writeString(
        domain, agent.cli(Stream.concat(words, Arrays.stream(options)).toArray()));
  }

  /** Installs the hook in a directory, and returns the script. */
  static Path installHook(AgentProcess agent, Path directory) {
    Flashfleet.run("--agent", agent.address(), "hook", "install", "--hooks-dir", directory);
    return directory.resolve("qemu.d/flashfleet");
  }

  static Tools.Result call(Path hook, String operation, Path domain) {
    return Tools.attempt("sh", "-c", "\"$0\" vm \"$1\" begin - <\"$2\"", hook, operation, domain);
  }

  static void succeed(Path hook, String operation, Path domain) {
    Tools.Result result = call(hook, operation, domain);
    assertThat(result.status()).as(result.toString()).isZero();
  }
}
