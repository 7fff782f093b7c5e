package io.flashfleet.cli.frame;

import io.flashfleet.Internal;
import java.io.PrintWriter;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** A command that can be run, with its output streams and a way to report misuse. */
@Internal
public abstract class BaseCommand implements Callable<Integer> {
  @Spec protected CommandSpec spec;

  protected final PrintWriter out() {
    return spec.commandLine().getOut();
  }

  /** Where progress and warnings go. */
  protected PrintWriter err() {
    return spec.commandLine().getErr();
  }

  /** Throwing this ends the command with status 2, and points the user to its help. */
  protected final ParameterException misuse(@Nullable String message) {
    return new ParameterException(spec.commandLine(), message);
  }
}
