package io.flashfleet.cli.packaging;

import io.flashfleet.cli.Main;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.Writer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.concurrent.CountDownLatch;

/**
 * Runs an agent and the common commands once, so that the JVM can record which classes belong in
 * the cache that makes them start quickly.
 */
record AotTraining(Path directory) {
  private static final String DOMAIN =
      """
      <domain type='kvm'>
        <name>vm</name>
        <uuid>5b1f0e52-7d0c-4c0e-9d57-0f6f4f3f7a11</uuid>
        <memory unit='KiB'>1048576</memory>
        <devices>
          <disk type='network' device='disk'>
            <source protocol='nbd' name='d'><host transport='unix' socket='%s/nbd.sock'/></source>
            <target dev='vda' bus='virtio'/>
          </disk>
        </devices>
      </domain>
      """;

  /** The argument is a scratch directory. */
  static void main(String[] args) throws IOException, InterruptedException {
    AotTraining training = new AotTraining(Path.of(args[0]));
    training.startAgent();
    training.runCommands();
    System.exit(0);
  }

  private void startAgent() throws InterruptedException {
    CountDownLatch ready = new CountDownLatch(1);
    PrintWriter out =
        new PrintWriter(Writer.nullWriter()) {
          @Override
          public void println(String readyLine) {
            ready.countDown();
          }
        };
    String line =
        "agent --name a --state-dir @/state --flash @/flash --flash-size 64M --image-root @"
            + " --socket @/nbd.sock --admin-socket @/admin.sock --flash-io buffered";
    Thread.ofPlatform().start(() -> run(out, line));
    ready.await();
  }

  private void runCommands() throws IOException {
    Files.write(directory.resolve("image"), new byte[1 << 20]);
    call("disk attach d --image @/image --format raw --mode write-back");
    for (String report : new String[] {"status", "disk list", "disk show d", "migration list"}) {
      call(report);
      call(report + " --json");
    }
    byte[] domain = DOMAIN.formatted(directory).getBytes(StandardCharsets.UTF_8);
    for (String operation : new String[] {"prepare begin", "release end"}) {
      System.setIn(new ByteArrayInputStream(domain));
      call("hook qemu --socket @/nbd.sock -- vm " + operation + " -");
    }
    call("disk drain d");
    call("disk set d --mode write-through");
    call("disk detach d");
    call("--help");
    call("--version");
  }

  private void call(String line) {
    run(new PrintWriter(Writer.nullWriter()), "--agent unix:@/admin.sock " + line);
  }

  /** Runs a command in which {@code @} stands for the directory. A failure ends the process. */
  private void run(PrintWriter out, String line) {
    String[] words =
        Arrays.stream(line.split(" "))
            .map(word -> word.replace("@", directory.toString()))
            .toArray(String[]::new);
    if (Main.run(out, new PrintWriter(System.err, true), words) != 0) {
      // The agent's shutdown hook would turn an ordinary exit into a success.
      Runtime.getRuntime().halt(1);
    }
  }
}
