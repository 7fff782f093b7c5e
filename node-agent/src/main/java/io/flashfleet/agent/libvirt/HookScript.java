package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Optional;
import java.util.regex.Pattern;

/**
 * The shell script that libvirt runs. It starts Flashfleet for the calls that concern it. A VM with
 * no disk of the agent's is only checked for images that have dirty data, and starts even if that
 * check cannot run.
 */
public final class HookScript {
  public static final String DEFAULT_DIRECTORY = "/etc/libvirt/hooks";

  private static final String HEADER = "#!/bin/sh\n# Written by `flashfleet hook install`.\n";
  private static final String BODY =
      """
      case $2 in %1$s) ;; *) exit 0 ;; esac
      socket=%2$s
      vms=%3$s
      xml=$(cat)
      uuid=${xml#*'<uuid>'}
      run() {
        # libvirt reads standard output as domain XML.
        # libvirtd's AppArmor profile lets a hook run only the system's programs, so a shell goes between.
        printf '%%s\\n' "$xml" | LC_ALL=C.UTF-8 JAVA_HOME=%4$s /bin/sh -c 'exec "$@"' sh \\
          %5$s --agent %6$s hook qemu --socket "$socket" %9$s"$@" >&2
      }
      case $xml in
        *%7$s*) is_ours=yes ;;
        *) [ -e "$vms/${uuid%%%%'<'*}.running" ] && is_ours=yes || is_ours= ;;
      esac
      case $2 in %8$s) ;; *) [ -z "$is_ours" ] || run -- "$@"; exit 0 ;; esac
      if [ -n "$is_ours" ]; then
        run -- "$@" || exit 1
      else
        run --veto-status %10$d -- "$@"
        [ $? != %10$d ]
      fi
      """;

  /** The exit status for a refused VM. It differs from those of a failed launcher or JVM. */
  private static final int VETO_STATUS = 77;

  private static final Pattern LAUNCHER = Pattern.compile("(?m)^ +'(.+?)' --agent ");

  private final Path file;

  /** Names the script in libvirt's hooks directory, where it runs beside any other hooks. */
  public HookScript(Path hooksDirectory) {
    file = hooksDirectory.resolve("qemu.d").resolve("flashfleet");
  }

  public Path file() {
    return file;
  }

  /** Writes or replaces the script. All paths are absolute. */
  public void install(Path launcher, Path adminSocket, Path nbdSocket) throws IOException {
    requireOurs();
    String script =
        BODY.formatted(
            String.join(" | ", QemuHook.OPERATIONS),
            quote(nbdSocket),
            quote(RunningVms.beside(adminSocket).directory()),
            quote(System.getProperty("java.home")),
            quote(launcher),
            quote("unix:" + adminSocket),
            quote(longestUnescaped(nbdSocket)),
            String.join(" | ", QemuHook.VETOES),
            StateDirectoryLink.read(adminSocket)
                .map(state -> "--state-dir " + quote(state) + " ")
                .orElse(""),
            VETO_STATUS);
    Path directory = Files.createDirectories(file.getParent());
    // libvirt runs whatever is in qemu.d, so the draft stays out of it.
    Path draft = directory.resolveSibling(".flashfleet.new");
    Files.writeString(draft, HEADER + script);
    Files.setPosixFilePermissions(draft, PosixFilePermissions.fromString("rwxr-xr-x"));
    Files.move(draft, file, ATOMIC_MOVE);
  }

  /** Removes the script, and returns whether it was there. */
  public boolean uninstall() throws IOException {
    requireOurs();
    return Files.deleteIfExists(file);
  }

  /** Says why the installed script would not work for an agent with this socket. */
  public Optional<String> fault(Path nbdSocket) throws IOException {
    String script = new String(Files.readAllBytes(file), UTF_8);
    if (!script.startsWith(HEADER)) {
      return Optional.of("was not written by Flashfleet");
    }
    if (!Files.isExecutable(file)) {
      return Optional.of("is not executable");
    }
    if (!script.contains("\nsocket=" + quote(nbdSocket) + "\n")) {
      return Optional.of("is for another socket than " + nbdSocket);
    }
    if (!script.contains("--veto-status")) {
      return Optional.of(
          "is from an earlier release, and lets VMs open images that have dirty data");
    }
    return LAUNCHER
        .matcher(script)
        .results()
        .map(match -> match.group(1).replace("'\\''", "'"))
        .filter(launcher -> !Files.isExecutable(Path.of(launcher)))
        .map(launcher -> "runs " + launcher + ", which is gone")
        .findFirst();
  }

  private void requireOurs() throws IOException {
    if (Files.exists(file) && !Files.readString(file, ISO_8859_1).startsWith(HEADER)) {
      throw new IOException(file + " was not written by Flashfleet. Move it away first.");
    }
  }

  /** The longest part of a path that XML would not escape, for the script to search the XML for. */
  private static String longestUnescaped(Path path) {
    return Arrays.stream(path.toString().split("[^ -~]|[&<>'\"\\\\]", -1))
        .max(Comparator.comparingInt(String::length))
        .orElseThrow();
  }

  private static String quote(Object text) {
    return "'" + text.toString().replace("'", "'\\''") + "'";
  }
}
