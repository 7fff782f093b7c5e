package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;
import javax.tools.ToolProvider;

/** A mistake that can be planted in a copy of the product's source files. */
enum Mistake {
  SKIPPED_SYNC(
      new Edit(
          "cache/datapath/CachedImage.java",
          "backend.flushForGuest();\n    disk.store.layers().sync(layer);",
          "backend.flushForGuest();")),

  /**
   * A former owner compares its epoch and id with the claim twice, and then finds its image
   * written. Any of the three would stop it.
   */
  SKIPPED_EPOCH_CHECK(
      new Edit("migration/takeover/Takeover.java", "claim.epoch() >= disk.epoch()", "false"),
      new Edit(
          "migration/state/Claim.java", "!claim.id.equals(id) || claim.epoch > epoch", "false"),
      new Edit(
          "migration/serving/DiskOpener.java",
          "change -> handle(change, hasGuest)",
          "change -> {}")),

  LATE_COPY(
      new Edit("cache/datapath/BlockImporter.java", "offered & ~batch.sectors(i)", "offered"));

  /** The file's path begins with its package, which is also its module. */
  private record Edit(String file, String right, String wrong) {
    Path applyIn(Path directory) throws IOException {
      String module = Path.of(file).getName(0).toString();
      Path original = Path.of("..", module, "src/main/java/io/flashfleet", file);
      String source = Files.readString(original);
      assertThat(source.split(Pattern.quote(right), -1).length - 1)
          .as(
              "places for a planted mistake in %s: `%s`; if it has moved, tell Mistake",
              file, right)
          .isOne();
      return Files.writeString(
          directory.resolve(original.getFileName()), source.replace(right, wrong));
    }
  }

  private final List<Edit> edits;

  Mistake(Edit... edits) {
    this.edits = List.of(edits);
  }

  /** Compiles the changed files, and returns the product with their classes in place of its own. */
  Product plantIn(Path directory) throws IOException {
    Path classes = Files.createDirectories(directory.resolve("planted"));
    List<String> arguments = new ArrayList<>(List.of("-proc:none", "-d", classes.toString()));
    arguments.addAll(List.of("-cp", Product.built().joined()));
    for (Edit edit : edits) {
      arguments.add(edit.applyIn(classes).toString());
    }
    String[] words = arguments.toArray(String[]::new);
    assertThat(ToolProvider.getSystemJavaCompiler().run(null, null, null, words)).isZero();
    return Product.built().patchedBy(classes);
  }
}
