package io.flashfleet.storage;

import static org.assertj.core.api.Assertions.assertThat;

import com.github.luben.zstd.Zstd;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * What a release stored, kept in a module's {@code src/test/samples} so that every later release
 * has to read it. A sample is never changed: a new version of a format gets a new one beside it.
 * One whose name ends in {@code .zst} is compressed.
 */
public final class Samples {
  private static final Path DIRECTORY = Path.of("src", "test", "samples");

  private Samples() {}

  /** Returns a sample. If there is none yet, saves what the product wrote now, and fails. */
  public static byte[] read(String name, byte[] writtenNow) throws IOException {
    Path file = DIRECTORY.resolve(name);
    boolean isPacked = name.endsWith(".zst");
    if (Files.notExists(file)) {
      Files.createDirectories(file.getParent());
      Files.write(file, isPacked ? Zstd.compress(writtenNow, 19) : writtenNow);
      throw new AssertionError("made " + file.toAbsolutePath() + "; commit it, and run this again");
    }
    byte[] stored = Files.readAllBytes(file);
    return isPacked ? Zstd.decompress(stored, (int) Zstd.getFrameContentSize(stored)) : stored;
  }

  /** Like {@link #read}, for a format in which the product must still write the very same bytes. */
  public static byte[] readSame(String name, byte[] writtenNow) throws IOException {
    byte[] sample = read(name, writtenNow);
    assertThat(writtenNow)
        .withFailMessage(
            "The format of %s has changed. Raise its version, and go on reading this sample.", name)
        .isEqualTo(sample);
    return sample;
  }
}
