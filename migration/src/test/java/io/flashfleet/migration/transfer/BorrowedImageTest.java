package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.SimulatedFiles;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import io.flashfleet.v1.LoanList;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.reflect.Method;
import java.util.Arrays;
import org.junit.jupiter.api.Test;

class BorrowedImageTest {
  /** A default that is inherited by mistake would hide the real image from the cache. */
  @Test
  void passesOnEveryMethodOfAnImage() {
    assertThat(Arrays.stream(BorrowedImage.class.getMethods()))
        .filteredOn(method -> method.getDeclaringClass().isAssignableFrom(Image.class))
        .filteredOn(Method::isDefault)
        .extracting(Method::getName)
        .containsOnly("tryServe", "isReadOnly");
  }

  /** Otherwise the cleaner would call blocks clean that storage has lost. */
  @Test
  void aFlushThatFailsInsideAWriteAlsoFailsTheNextFlush() throws IOException {
    LoanedSectors.Builder first =
        LoanedSectors.newBuilder().setSectors(SectorMap.ofBlocks(new long[] {0}).encode());
    StateFiles files = new SimulatedFiles().open(new Faults(), () -> {});
    Loans loans = Loans.create(files, "loans", LoanList.newBuilder().addLoans(first).build(), 8192);
    Faults storage = new Faults();
    Image image = BorrowedImage.offline(new SimulatedMedium(8192, 1).open(storage), loans);
    MemorySegment block = MemorySegment.ofArray(new byte[4096]);
    image.write(4096, block);

    storage.failCall(2);
    assertThatThrownBy(() -> image.write(0, block)).isInstanceOf(IOException.class);

    assertThatThrownBy(image::flush).hasMessageContaining("recent writes");
    image.flush();
  }
}
