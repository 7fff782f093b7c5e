package io.flashfleet.chaos.guest;

import static org.awaitility.Awaitility.await;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** A libvirt daemon with namespaces of its own. It shares the test's files, as shared storage. */
public final class LibvirtHost {
  static final Duration PATIENCE = Duration.ofMinutes(1);

  private final int number;
  private final Path home;
  private final Process unshare;
  private final ProcessHandle init;
  private Process daemon;

  LibvirtHost(Path directory, int number) throws IOException {
    this.number = number;
    home = Files.createDirectories(directory.resolve("host" + number));
    Path script = Files.writeString(home.resolve("host.sh"), Resources.read("host.sh"));
    unshare =
        spawn("unshare", "-nmupf", "--kill-child", "--mount-proc", "bash", script, number, home);
    await().atMost(PATIENCE).until(() -> Files.exists(home.resolve("up")) || !unshare.isAlive());
    Tools.require(unshare.isAlive(), "root, to make namespaces: " + log());
    init = unshare.children().findFirst().orElseThrow();
  }

  /** Returns the address at which the other hosts reach this one. */
  public String address() {
    return "10.77.0." + number;
  }

  /** Returns the words that put a command on this host's network. */
  public List<String> prefix() {
    return List.of("nsenter", "--target", Long.toString(init.pid()), "--net", "--uts");
  }

  /** Returns the daemon's URI for the test, and for agents. */
  public String uri() {
    return "qemu+unix:///system?socket=" + home.resolve("libvirt-sock");
  }

  /** Returns the daemon's URI for the other hosts. */
  public String peerUri() {
    return "qemu+tcp://" + address() + "/system";
  }

  /** Returns where hooks go. The daemon looks for them when it starts. */
  public Path hooksDirectory() {
    return home.resolve("etc/libvirt/hooks");
  }

  /** Returns the directory that the daemon and its guests see as /run/flashfleet. */
  public Path runDirectory() {
    return home.resolve("run/flashfleet");
  }

  /** Runs a command that must succeed on this host's network. */
  public String run(Object... command) {
    return Tools.run(join(prefix(), command));
  }

  public String virsh(Object... words) {
    return Tools.run(virshCommand(words)).strip();
  }

  public Tools.Result attemptVirsh(Object... words) {
    return Tools.attempt(virshCommand(words));
  }

  /** Restarts the daemon. Guests keep running. */
  public void restartLibvirtd() throws IOException {
    daemon.children().forEach(ProcessHandle::destroy);
    await().atMost(PATIENCE).until(() -> !daemon.isAlive());
    startLibvirtd();
    awaitLibvirtd();
  }

  /** Returns the names of the processes that libvirt and its hooks have running on this host. */
  public List<String> processes() throws IOException {
    List<String> names = new ArrayList<>();
    Path proc = Path.of("/proc/" + init.pid() + "/root/proc");
    try (DirectoryStream<Path> processes = Files.newDirectoryStream(proc, "[0-9]*")) {
      for (Path process : processes) {
        try {
          names.add(Files.readString(process.resolve("comm")).strip());
        } catch (IOException ended) {
          continue;
        }
      }
    }
    List.of("bash", "cat", "libvirtd").forEach(names::remove);
    return names;
  }

  public String log() throws IOException {
    return Files.readString(home.resolve("host.log"));
  }

  Path home() {
    return home;
  }

  long pid() {
    return init.pid();
  }

  void startLibvirtd() throws IOException {
    String libvirtd = Tools.find("libvirtd");
    daemon = spawn(join(prefix(), "--mount", "--pid", libvirtd, "--listen"));
  }

  void awaitLibvirtd() throws IOException {
    await().atMost(PATIENCE).until(() -> !daemon.isAlive() || attemptVirsh("list").status() == 0);
    if (!daemon.isAlive()) {
      throw new AssertionError("libvirtd ended:\n" + log());
    }
  }

  /** Pulls the plug on this host's guests, and waits until libvirt has seen that. */
  public void killGuests() {
    init.descendants()
        .filter(process -> process.info().command().orElse("").contains("qemu-system"))
        .forEach(ProcessHandle::destroyForcibly);
    await().atMost(PATIENCE).until(() -> virsh("list", "--name").isEmpty());
  }

  /** Ends the daemon and its guests at once. Commands run with {@link #prefix} are not touched. */
  public void kill() {
    init.destroyForcibly();
    unshare.onExit().join();
  }

  private Object[] virshCommand(Object... words) {
    return join(prefix(), join(List.of(Tools.find("virsh"), "-q", "-c", uri()), words));
  }

  private Process spawn(Object... command) throws IOException {
    return new ProcessBuilder(Stream.of(command).map(String::valueOf).toList())
        .redirectErrorStream(true)
        .redirectOutput(Redirect.appendTo(home.resolve("host.log").toFile()))
        .start();
  }

  private static Object[] join(List<String> first, Object... rest) {
    return Stream.concat(first.stream(), Stream.of(rest)).toArray();
  }
}
