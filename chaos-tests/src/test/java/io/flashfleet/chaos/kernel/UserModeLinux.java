package io.flashfleet.chaos.kernel;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Method;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.awaitility.core.ConditionTimeoutException;

/**
 * A Linux kernel that runs as a process, and has the NFS and device-mapper that the host's may
 * lack. It has no network device: requests for its {@link Driver} are files in a shared directory.
 */
final class UserModeLinux implements AutoCloseable {
  private static final Duration TEST_TIMEOUT = Duration.ofMinutes(4);

  private final Path directory;
  private final Process process;
  private int requests;

  UserModeLinux() throws IOException {
    Path unpacked = Flashfleet.userCache().resolve("uml-kernel");
    Tools.require(Files.isDirectory(unpacked), "User-mode Linux (run bin/fetch-uml-kernel)");
    Stream.of("busybox", "dmsetup", "ip", "mkfs.ext4", "modprobe", "qemu-img", "qemu-io")
        .forEach(Tools::find);
    // The launcher may have to build or write its class cache, which it cannot do in the guest.
    Flashfleet.run("--version");

    directory = Files.createTempDirectory("flashfleet-uml");
    Tools.run("mkfs.ext4", "-q", "-b", 4096, directory.resolve("disk"), "1G");
    writeStartFiles(unpacked);
    // The kernel signals its whole process group as it ends, so it gets a session of its own.
    ProcessBuilder builder =
        new ProcessBuilder(
            "setsid",
            unpacked.resolve("linux.uml").toString(),
            "mem=2G",
            "uml_dir=" + directory,
            "ubda=" + directory.resolve("disk"),
            "rootfstype=hostfs",
            "ro",
            "init=" + directory.resolve("init"),
            "con0=null,fd:1",
            "con=null",
            "quiet");
    // The guest's memory is a file there. A container's /dev/shm, the default, is too small.
    builder.environment().put("TMPDIR", directory.toString());
    process =
        builder
            .redirectErrorStream(true)
            .redirectOutput(directory.resolve("console").toFile())
            .start();
    Runtime.getRuntime().addShutdownHook(new Thread(this::kill));
  }

  private void writeStartFiles(Path unpacked) throws IOException {
    Path init = directory.resolve("init");
    try (InputStream script = UserModeLinux.class.getResourceAsStream("init.sh")) {
      Files.copy(script, init);
    }
    Files.setPosixFilePermissions(init, PosixFilePermissions.fromString("rwx------"));
    Files.writeString(
        directory.resolve("environment"),
        "export UNPACKED='%s' JAVA_HOME='%s'\n"
            .formatted(unpacked, System.getProperty("java.home")));
    Files.writeString(
        directory.resolve("driver-arguments"),
        """
        --enable-native-access=ALL-UNNAMED --sun-misc-unsafe-memory-access=allow
        -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData
        "-Dflashfleet.launcher=%s" -cp "%s" %s "%s"
        """
            .formatted(
                Flashfleet.launcher(),
                System.getProperty("java.class.path"),
                Driver.class.getName(),
                directory));
  }

  /** Runs a test method in the guest, and fails if it fails there. */
  void run(Method test) throws IOException {
    int number = requests++;
    Path draft = directory.resolve("request.new");
    Files.write(draft, List.of(test.getDeclaringClass().getName(), test.getName()));
    Files.move(draft, Driver.request(directory, number), StandardCopyOption.ATOMIC_MOVE);
    Path reply = Driver.reply(directory, number);
    try {
      await().atMost(TEST_TIMEOUT).until(() -> Files.exists(reply) || !process.isAlive());
    } catch (ConditionTimeoutException e) {
      kill();
      throw new AssertionError("the test did not end. The console:\n" + console(), e);
    }
    if (!Files.exists(reply)) {
      throw new AssertionError("the guest has ended. The console:\n" + console());
    }
    String failure = Files.readString(reply);
    if (!failure.isEmpty()) {
      throw new AssertionError(failure + "\nThe console:\n" + console());
    }
  }

  private String console() throws IOException {
    return new String(Files.readAllBytes(directory.resolve("console")), UTF_8);
  }

  /** Each of the guest's address spaces is a process on the host. */
  private void kill() {
    if (process.isAlive()) {
      List<ProcessHandle> all = new ArrayList<>(List.of(process.toHandle()));
      process.descendants().forEach(all::add);
      all.forEach(ProcessHandle::destroyForcibly);
      process.onExit().orTimeout(1, TimeUnit.MINUTES).join();
    }
  }

  @Override
  public void close() {
    kill();
    Tools.run("rm", "-rf", directory);
  }
}
