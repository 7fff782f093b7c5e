package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** An ordinary build leaves {@link PlantedFaults} out, so this keeps it in step with the code. */
class MistakeTest {
  @ParameterizedTest
  @EnumSource
  void canBePlanted(Mistake mistake, @TempDir Path directory) throws IOException {
    Path planted = mistake.plantIn(directory).classPath().getFirst();
    assertThat(planted).isDirectoryRecursivelyContaining("glob:**.class");
  }
}
