package io.flashfleet.chaos.fleet;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.apache.zookeeper.server.quorum.QuorumPeerMain;

/** Apache's own server in a process of its own, as an operator would run it. */
final class StockZooKeeper implements AutoCloseable {
  private final Process process;

  /** {@code settings} are further lines of zoo.cfg; {@code prefix} is a command such as nsenter. */
  StockZooKeeper(Path directory, int id, List<String> prefix, List<String> settings)
      throws IOException {
    Path home = Files.createDirectories(directory.resolve("zookeeper" + id));
    Files.writeString(home.resolve("myid"), Integer.toString(id));
    List<String> lines = new ArrayList<>(settings);
    lines.addAll(List.of("dataDir=" + home, "tickTime=1000", "initLimit=30", "syncLimit=15"));
    lines.addAll(List.of("admin.enableServer=false", "preAllocSize=1024"));
    List<String> command = new ArrayList<>(prefix);
    command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
    command.addAll(List.of("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"));
    command.addAll(List.of("-cp", System.getProperty("java.class.path")));
    command.add(QuorumPeerMain.class.getName());
    command.add(Files.write(home.resolve("zoo.cfg"), lines).toString());
    process =
        new ProcessBuilder(command)
            .redirectErrorStream(true)
            .redirectOutput(home.resolve("log").toFile())
            .start();
  }

  @Override
  public void close() {
    process.destroyForcibly().onExit().join();
  }
}
