import io.flashfleet.cli.Main;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;

/** Runs a file of flashfleet commands in one JVM: a command a line, with tabs between its words. */
class Commands {
  public static void main(String[] args) throws Exception {
    for (String line : Files.readAllLines(Path.of(args[0]))) {
      int status =
          Main.run(new PrintWriter(System.out), new PrintWriter(System.err), line.split("\t"));
      if (status != 0) {
        System.exit(status);
      }
    }
    System.exit(0);
  }
}
