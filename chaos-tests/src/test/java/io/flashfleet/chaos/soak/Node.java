package io.flashfleet.chaos.soak;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** One daemon, with an address and a directory of its own. An agent also has a flash device. */
record Node(String name, String address, Path home, List<String> program, Optional<Path> device) {
  Path out() {
    return home.resolve("out");
  }

  Path nbdSocket() {
    return home.resolve("nbd.sock");
  }

  Path adminSocket() {
    return home.resolve("admin.sock");
  }

  /** Becomes the daemon's JVM, so that signals reach it. */
  List<String> command(Installation product) {
    List<String> words = new ArrayList<>();
    words.addAll(List.of("/usr/bin/bash", "-c", "exec \"$@\" >\"$0/out\" 2>>\"$0/log\""));
    words.add(home.toString());
    words.addAll(product.java());
    words.add("-Djdk.net.hosts.file=" + home.resolveSibling("hosts"));
    words.addAll(program);
    return words;
  }

  @Override
  public String toString() {
    return name;
  }
}
