package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.APPARMOR;
import static io.flashfleet.cli.doctor.Finding.Check.HOOK;
import static io.flashfleet.cli.doctor.Finding.Check.SELINUX;
import static io.flashfleet.cli.doctor.Finding.Check.SOCKET;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.agent.libvirt.HookScript;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Whether libvirt's QEMU can use the NBD socket, on the system whose files are under a root. */
record QemuChecks(Path root, Path socket) {
  private static final String PROFILE = "etc/apparmor.d/abstractions/libvirt-qemu";
  private static final String LOCAL_PROFILE = "etc/apparmor.d/local/abstractions/libvirt-qemu";

  /** Tests the socket as QEMU's user, so that groups, ACLs and every parent directory count. */
  Finding socketAccess(@Nullable String givenUser) throws InterruptedException {
    Optional<String> found =
        Optional.ofNullable(givenUser).or(() -> setting("user")).or(this::packagedUser);
    if (found.isEmpty()) {
      return SOCKET.skipped("QEMU's user is unknown; give --qemu-user");
    }
    if (!Files.exists(socket)) {
      return SOCKET.skipped(socket + " is not there until the agent runs");
    }
    String user = found.get();
    Optional<String> ownGroup = run("id", "-gn", "--", user);
    if (ownGroup.isEmpty()) {
      return SOCKET.failed("there is no user " + user, "Give --qemu-user.");
    }
    String group = setting("group").orElse(ownGroup.get());
    List<String> become =
        List.of("setpriv", "--reuid=" + user, "--regid=" + group, "--init-groups");
    if (runAs(become, "/bin/true").isEmpty()) {
      return SOCKET.skipped("cannot act as " + user + "; run this as root, with setpriv installed");
    }
    return runAs(become, "/usr/bin/test", "-w", socket.toString()).isPresent()
        ? SOCKET.ok(user + " may open " + socket)
        : SOCKET.failed(
            user + " may not open " + socket,
            "Give the agent --socket-group %s, and let that group enter each directory above the socket."
                .formatted(group));
  }

  Finding appArmor() {
    if (!read("sys/module/apparmor/parameters/enabled").startsWith("Y")
        || read(PROFILE).isEmpty()
        || isUnconfined()) {
      return APPARMOR.skipped("it does not confine QEMU here");
    }
    Pattern rule =
        Pattern.compile(
            "(?m)^\\s*\"?(%s|%s/\\*\\*?)\"?\\s+[a-z]*(rw|wr)[a-z]*,"
                .formatted(
                    Pattern.quote(socket.toString()),
                    Pattern.quote(String.valueOf(socket.getParent()))));
    List<String> files = new ArrayList<>(List.of(PROFILE, LOCAL_PROFILE));
    if (root.resolve(PROFILE + ".d").toFile().list() instanceof String[] dropIns) {
      Stream.of(dropIns).forEach(name -> files.add(PROFILE + ".d/" + name));
    }
    return files.stream().anyMatch(file -> rule.matcher(read(file)).find())
        ? APPARMOR.ok("QEMU's profile allows " + socket)
        : APPARMOR.failed(
            "QEMU's profile has no rule for " + socket,
            "Add the line `%s rw,` to /%s. It applies to VMs started afterwards."
                .formatted(socket, LOCAL_PROFILE));
  }

  Finding seLinux() {
    return !read("sys/fs/selinux/enforce").startsWith("1") || isUnconfined()
        ? SELINUX.skipped("it does not confine QEMU here")
        : SELINUX.warning(
            "it is enforcing, and its policy must let svirt_t connect to " + socket,
            "If a VM cannot start, run `ausearch -m avc -c qemu | audit2allow -M flashfleet`, read flashfleet.te, and `semodule -i flashfleet.pp`.");
  }

  Finding hook(Path hooksDirectory) {
    HookScript script = new HookScript(hooksDirectory);
    String remedy = "Run `flashfleet hook install`, then restart libvirtd (or virtqemud).";
    if (!Files.exists(script.file())) {
      return Files.exists(hooksDirectory.resolveSibling(""))
          ? HOOK.warning(script.file() + " is missing, so disks will not follow their VMs", remedy)
          : HOOK.skipped("libvirt is not installed");
    }
    try {
      return script
          .fault(socket)
          .map(fault -> HOOK.failed(script.file() + " " + fault, remedy))
          .orElse(HOOK.ok(script.file().toString()));
    } catch (IOException e) {
      return HOOK.skipped(script.file() + " cannot be read; run this as root");
    }
  }

  private Optional<String> packagedUser() {
    String passwd = read("etc/passwd");
    return Stream.of("libvirt-qemu", "qemu")
        .filter(name -> passwd.lines().anyMatch(line -> line.startsWith(name + ":")))
        .findFirst();
  }

  private boolean isUnconfined() {
    return setting("security_driver").equals(Optional.of("none"));
  }

  private Optional<String> setting(String key) {
    return Pattern.compile("(?m)^\\s*" + key + "\\s*=\\s*\"\\+?([^\"]+)\"")
        .matcher(read("etc/libvirt/qemu.conf"))
        .results()
        .map(match -> match.group(1))
        .findFirst();
  }

  private String read(String file) {
    try {
      return new String(Files.readAllBytes(root.resolve(file)), UTF_8);
    } catch (IOException absent) {
      return "";
    }
  }

  private static Optional<String> runAs(List<String> become, String... command)
      throws InterruptedException {
    return run(Stream.concat(become.stream(), Stream.of(command)).toArray(String[]::new));
  }

  /** Gives a program's output, if it succeeds. */
  private static Optional<String> run(String... command) throws InterruptedException {
    try {
      Process process =
          new ProcessBuilder(command).redirectError(ProcessBuilder.Redirect.DISCARD).start();
      String output = new String(process.getInputStream().readAllBytes(), UTF_8).strip();
      return process.waitFor() == 0 ? Optional.of(output) : Optional.empty();
    } catch (IOException notInstalled) {
      return Optional.empty();
    }
  }
}
