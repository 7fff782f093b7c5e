package io.flashfleet.chaos.packaging;

import static org.awaitility.Awaitility.await;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** Debian hosts with systemd, libvirt and ssh, in containers on a network of their own. */
final class Machines implements AutoCloseable {
  private static final String SCRIPT =
      "src/test/resources/io/flashfleet/chaos/packaging/machines.sh";

  private final Path directory;
  private final Process lab;

  /** Starts booting them. They end with this process, at the latest. */
  Machines(Path directory, List<String> names) throws IOException {
    Tools.require(System.getProperty("user.name").equals("root"), "root");
    Stream.of("systemd-nspawn", "dropbear", "ssh", "libvirtd").forEach(Tools::find);
    this.directory = directory;
    Files.createDirectories(shared());
    Files.createDirectories(images());
    List<String> command = new ArrayList<>(List.of("unshare", "--mount", "--net", "bash", SCRIPT));
    command.add(directory.toString());
    command.addAll(names);
    lab =
        new ProcessBuilder(command)
            .redirectErrorStream(true)
            .redirectOutput(directory.resolve("boot.log").toFile())
            .start();
  }

  /** A directory that every machine has at the same path. */
  Path shared() {
    return directory.resolve("shared");
  }

  /** What every machine has as {@code /var/lib/libvirt/images}. */
  Path images() {
    return directory.resolve("images");
  }

  void awaitBoot(String name) {
    await()
        .atMost(Duration.ofSeconds(90))
        .ignoreExceptions()
        .failFast(() -> Tools.require(lab.isAlive(), "containers, but: " + bootLog()))
        .untilAsserted(() -> run(name, "systemctl is-active multi-user.target"));
  }

  /** Runs a script in root's home, and returns its output. Every command in it must succeed. */
  String run(String name, String script) throws IOException {
    String pid = Files.readAllLines(directory.resolve(name + ".pid")).getFirst();
    String enter = "nsenter --all --target " + pid + " env -i -C /root HOME=/root";
    String shell = " PATH=/usr/sbin:/usr/bin bash -e -o pipefail -c";
    return Tools.run(
        Stream.concat(Stream.of((enter + shell).split(" ")), Stream.of(script)).toArray());
  }

  private String bootLog() throws IOException {
    return Files.readString(directory.resolve("boot.log"));
  }

  @Override
  public void close() throws IOException {
    lab.getOutputStream().close();
    lab.onExit().join();
  }
}
