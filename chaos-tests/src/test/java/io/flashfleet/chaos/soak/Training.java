package io.flashfleet.chaos.soak;

import io.flashfleet.cli.Main;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.Writer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.apache.zookeeper.server.quorum.QuorumPeerMain;

/**
 * Runs a small fleet in one JVM, so that the class cache covers every daemon of a run. The
 * product's own rehearsal has a lone agent only. This needs a network namespace of its own.
 */
final class Training {
  private static final String FLEET = " --insecure --zookeeper=127.0.0.1:2181";

  private final Path directory;

  private Training(Path directory) {
    this.directory = directory;
  }

  /** The argument is a scratch directory. */
  static void main(String[] args) throws IOException {
    Training training = new Training(Path.of(args[0]));
    training.startZooKeeper();
    training.start("coordinator --state-dir=@/state --listen=127.0.0.1:7400" + FLEET);
    training.startAgent(1);
    training.startAgent(2);
    training.moveADisk();
    Runtime.getRuntime().halt(0);
  }

  private void startZooKeeper() throws IOException {
    Files.writeString(directory.resolve("myid"), "1");
    List<String> lines =
        List.of(
            "dataDir=" + directory,
            "clientPort=2181",
            "server.1=127.0.0.1:2888:3888",
            "standaloneEnabled=false",
            "admin.enableServer=false",
            "preAllocSize=1024",
            "initLimit=10",
            "syncLimit=10");
    String[] words = {Files.write(directory.resolve("zoo.cfg"), lines).toString()};
    Thread.ofPlatform().start(() -> QuorumPeerMain.main(words));
  }

  private void startAgent(int number) {
    String line =
        "agent --name=a# --state-dir=@/#.state --flash=@/#.flash --flash-size=64M --image-root=@"
            + " --flash-io=buffered --socket=@/#.nbd --admin-socket=@/#.admin"
            + " --listen=127.0.0.1:740#";
    start(line.replace("#", Integer.toString(number)) + FLEET);
  }

  private void moveADisk() throws IOException {
    Files.write(directory.resolve("image"), new byte[1 << 20]);
    call(1, "attach d --image=@/image --format=raw --mode=write-back --replicas=1");
    call(2, "expect d");
    call(1, "release d");
    call(2, "show d --json");
  }

  private void start(String line) {
    CompletableFuture<Void> ready = new CompletableFuture<>();
    PrintWriter out =
        new PrintWriter(Writer.nullWriter()) {
          @Override
          public void println(String readyLine) {
            ready.complete(null);
          }
        };
    Thread.ofPlatform().start(() -> run(out, line));
    ready.join();
  }

  private void call(int agent, String line) {
    run(new PrintWriter(Writer.nullWriter()), "--agent=unix:@/" + agent + ".admin disk " + line);
  }

  /** Runs a command in which {@code @} stands for the directory. A failure ends the process. */
  private void run(PrintWriter out, String line) {
    String[] words =
        Arrays.stream(line.split(" "))
            .map(word -> word.replace("@", directory.toString()))
            .toArray(String[]::new);
    if (Main.run(out, new PrintWriter(System.err, true), words) != 0) {
      Runtime.getRuntime().halt(1);
    }
  }
}
