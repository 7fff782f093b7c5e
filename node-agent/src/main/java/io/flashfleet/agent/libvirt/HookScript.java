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
 * The shell script that libvirt runs. It starts Flashfleet only for calls and VMs that concern it,
 * so that other VMs neither wait for a JVM nor depend on one.
 */
public final class HookScript {
  public static final String DEFAULT_DIRECTORY = "/etc/libvirt/hooks";

  private static final String HEADER = "#!/bin/sh\n# Written by `flashfleet hook install`.\n";
  private static final String BODY =
      """
      case $2 in %s) ;; *) exit 0 ;; esac
      socket=%s
      vms=%s
      xml=$(cat)
      uuid=${xml#*'<uuid>'}
      case $xml in
        *%s*) ;;
        *) [ -e "$vms/${uuid%%%%'<'*}.running" ] || exit 0 ;;
      esac

      # libvirt reads standard output as domain XML.
      # libvirtd's AppArmor profile lets a hook run only the system's programs, so a shell goes between.
      printf '%%s\\n' "$xml" | LC_ALL=C.UTF-8 JAVA_HOME=%s /bin/sh -c 'exec "$@"' sh \\
        %s --agent %s hook qemu --socket "$socket" -- "$@" >&2 && exit 0
      case $2 in %s) exit 1 ;; *) exit 0 ;; esac
      """;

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
            quote(longestUnescaped(nbdSocket)),
            quote(System.getProperty("java.home")),
            quote(launcher),
            quote("unix:" + adminSocket),
            String.join(" | ", QemuHook.VETOES));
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

  /** Returns the longest part of a path that reads the same in XML. */
  private static String longestUnescaped(Path path) {
    return Arrays.stream(path.toString().split("[^ -~]|[&<>'\"\\\\]", -1))
        .max(Comparator.comparingInt(String::length))
        .orElseThrow();
  }

  private static String quote(Object text) {
    return "'" + text.toString().replace("'", "'\\''") + "'";
  }
}
