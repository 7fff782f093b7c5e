package io.flashfleet.cli.frame;

import java.util.Objects;
import picocli.CommandLine.IVersionProvider;

/** The release that is running. Only this module's jar records it. */
public final class Version implements IVersionProvider {
  public static String number() {
    return Objects.requireNonNullElse(
        Version.class.getPackage().getImplementationVersion(), "(unpackaged)");
  }

  @Override
  public String[] getVersion() {
    return new String[] {"flashfleet " + number()};
  }
}
