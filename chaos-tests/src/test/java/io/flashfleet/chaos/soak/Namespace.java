package io.flashfleet.chaos.soak;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;

/** A network namespace with no route out. It lasts until it is closed or this process ends. */
final class Namespace implements AutoCloseable {
  private final Process holder;

  /** The command must print a line, and then wait for the end of its input. */
  Namespace(List<String> flagsAndCommand) throws IOException {
    Tools.require(Tools.attempt("unshare", "--net", "true").status() == 0, "root");
    List<String> words = new ArrayList<>(List.of(Tools.find("unshare"), "--net"));
    words.addAll(flagsAndCommand);
    holder = new ProcessBuilder(words).redirectErrorStream(true).start();
    String first = holder.inputReader().readLine();
    if (!"up".equals(first)) {
      close();
      throw new IOException("could not make a namespace: " + first);
    }
    run("ip", "link", "set", "lo", "up");
  }

  static Namespace empty() throws IOException {
    return new Namespace(List.of("sh", "-c", "echo up; exec cat"));
  }

  long pid() {
    return holder.pid();
  }

  /** A command that does the same as the given one, but in here. */
  List<String> enter(List<String> command) {
    return Stream.concat(
            Stream.of(Tools.find("nsenter"), "--net", "--target=" + pid()), command.stream())
        .toList();
  }

  void run(String program, Object... arguments) {
    Stream<String> rest = Arrays.stream(arguments).map(String::valueOf);
    Tools.run(enter(Stream.concat(Stream.of(Tools.find(program)), rest).toList()).toArray());
  }

  @Override
  public void close() {
    holder.destroyForcibly().onExit().join();
  }
}
