package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.api.Test;

/** The oracle must be as strict as the promises, and no stricter. */
class OracleTest {
  private static final TestDisk DISK = TestDisk.RAW_BACK;

  private final Oracle oracle = new Oracle(DISK);

  @Test
  void onlyTheLatestCompletedWriteMayBeRead() {
    long older = write();
    read(write());
    assertStale(older);
    assertStale(Stamps.ZEROES);
  }

  @Test
  void aFailedWriteMayOrMayNotHaveHappened() {
    long completed = write();
    long failed = oracle.nextGeneration();
    oracle.writing(3, 1, failed);
    read(failed);
    read(completed);
    assertStale(Stamps.FIRST);
  }

  @Test
  void aPowerCutUndoesOnlyWhatWasNotFlushedAndOnlyOnce() {
    long flushed = write();
    oracle.flushed(_ -> true);
    long unflushed = write();
    oracle.powerCut();
    assertStale(Stamps.FIRST);
    read(flushed);
    assertStale(unflushed);
  }

  @Test
  void aDiscardUndoesAnythingButInventsNothing() {
    long flushed = write();
    oracle.flushed(_ -> true);
    oracle.discarded();
    assertStale(flushed + 1);
    read(Stamps.FIRST);
    assertStale(flushed);
  }

  @Test
  void aSectorMustBeWholeAndInItsPlace() {
    byte[] torn = Stamps.of(DISK, 3, 1, Stamps.FIRST);
    torn[511]++;
    byte[] misplaced = Stamps.of(DISK, 4, 1, Stamps.FIRST);
    byte[] foreign = Stamps.of(TestDisk.NBD_BACK, 3, 1, Stamps.FIRST);
    for (byte[] data : new byte[][] {torn, misplaced, foreign}) {
      assertThatThrownBy(() -> oracle.read(3, data)).hasMessageStartingWith("wrong data");
    }
  }

  private long write() {
    long generation = oracle.nextGeneration();
    oracle.writing(3, 1, generation);
    oracle.written(3, 1, generation);
    return generation;
  }

  private void read(long generation) {
    oracle.read(3, Stamps.of(DISK, 3, 1, generation));
  }

  private void assertStale(long generation) {
    assertThatThrownBy(() -> read(generation)).hasMessageStartingWith("stale read");
  }
}
