package io.flashfleet.storage.qcow2;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** QEMU's tools, as makers and judges of qcow2 images. */
public final class QemuImg {
  private static final int ONLY_LEAKS = 3;

  private QemuImg() {}

  /** Takes options as {@code qemu-img create -o} does. */
  public static Path create(Path image, String options, Object size) {
    Tools.run("qemu-img", "create", "-f", "qcow2", "-o", options, image, size);
    return image;
  }

  public static void io(Path image, String... commands) {
    List<Object> words = new ArrayList<>(List.of("qemu-io", "-f", "qcow2", "-t", "unsafe", image));
    for (String command : commands) {
      words.addAll(List.of("-c", command));
    }
    Tools.run(words.toArray());
  }

  public static void assertClean(Path image) {
    Tools.run("qemu-img", "check", "-f", "qcow2", image);
  }

  public static void assertAtWorstLeaky(Path image) {
    Tools.Result result = Tools.attempt("qemu-img", "check", "-f", "qcow2", image);
    assertThat(result.status()).as(result.toString()).isIn(0, ONLY_LEAKS);
  }

  public static void assertContent(Path image, byte[] expected) throws IOException {
    Path model = Files.write(image.resolveSibling("model.raw"), expected);
    assertThat(Tools.run("qemu-img", "compare", "-f", "qcow2", "-F", "raw", image, model))
        .doesNotContain("size mismatch");
  }

  /** The disk as QEMU reads it; the options may choose a snapshot. */
  public static byte[] content(Path image, Object... options) throws IOException {
    Path copy = image.resolveSibling("content.raw");
    List<Object> words = new ArrayList<>(List.of("qemu-img", "convert", "-f", "qcow2"));
    words.addAll(List.of(options));
    words.addAll(List.of("-O", "raw", image, copy));
    Tools.run(words.toArray());
    return Files.readAllBytes(copy);
  }
}
