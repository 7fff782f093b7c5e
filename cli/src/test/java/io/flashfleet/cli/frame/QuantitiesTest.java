package io.flashfleet.cli.frame;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine.TypeConversionException;

class QuantitiesTest {
  @ParameterizedTest
  @CsvSource({
    "0, 0",
    "4096, 4096",
    "512M, 536870912",
    "4GiB, 4294967296",
    "4 gi, 4294967296",
    "1.5k, 1536",
    "100MB, 100000000"
  })
  void readsSizes(String text, long bytes) {
    assertThat(Sizes.parse(text)).isEqualTo(bytes);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {"", "-1", "1.5", "1,5G", "G", "4GG", "1e9", "8192P", "99999999999999999999"})
  void refusesWhatIsNotASize(String text) {
    assertThatThrownBy(() -> Sizes.parse(text)).isInstanceOf(TypeConversionException.class);
  }

  @ParameterizedTest
  @CsvSource({"1023, 1023 B", "1024, 1.0 KiB", "1048575, 1.0 MiB", "1610612736, 1.5 GiB"})
  void printsSizes(long bytes, String text) {
    assertThat(Sizes.format(bytes)).isEqualTo(text);
  }

  @ParameterizedTest
  @CsvSource({"250ms, 250", "30s, 30000", "1.5s, 1500", "1h30m, 5400000", "7d0h, 604800000"})
  void readsAndPrintsDurations(String text, long milliseconds) {
    assertThat(Durations.parse(text)).hasMillis(milliseconds);
    assertThat(Durations.format(Duration.ofMillis(milliseconds))).isEqualTo(text);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "30", "-1s", "5 minutes", "1sx", "999999999d"})
  void refusesWhatIsNotADuration(String text) {
    assertThatThrownBy(() -> Durations.parse(text)).isInstanceOf(TypeConversionException.class);
  }

  @Test
  void readsRates() {
    assertThat(new Rates().convert("40MB/s")).isEqualTo(40_000_000);
    assertThat(new Rates().convert("unlimited")).isZero();
  }
}
