package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.journal.TinyExt4;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.FutureTask;
import java.util.zip.CRC32;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** A file system on a simulated host, whose journal lies in blocks 3 to 34. */
class JournalCachingTest {
  private static final int LOG = TinyExt4.JOURNAL_BLOCK;
  private static final int COPY = LOG + 2;
  private static final int HOME = 100;

  private Rig rig;
  private int sequence;

  @ParameterizedTest
  @EnumSource(names = {"WRITE_BACK", "WRITE_THROUGH"})
  void anUpdateInPlaceWritesNoSlotAndEitherBlockGoesItsOwnWay(WriteMode mode) throws IOException {
    format(Rig.options(mode));
    for (int overwritten : List.of(COPY, HOME)) {
      log(1);
      long used = rig.cache.stats().usedBytes();
      rig.write(HOME, 1);
      assertThat(stats().savedFlashBytes()).isEqualTo(BLOCK_BYTES);
      assertThat(rig.cache.stats().usedBytes()).isLessThanOrEqualTo(used);
      rig.disk.flush();
      rig.cutPowerAndRestart();

      Rig.write(rig.disk, (long) overwritten * BLOCK_BYTES, 512, 2);
      rig.write(overwritten, 2);
      churn();
      rig.disk.flush();
      rig.cutPowerAndRestart();
      rig.work();

      assertThat(rig.read(overwritten)).isEqualTo(2);
      assertThat(rig.read(COPY + HOME - overwritten)).isEqualTo(1);
    }
  }

  @Test
  void anEqualChecksumIsNotEnough() throws IOException {
    format(Rig.options(WriteMode.WRITE_BACK));
    log(1);
    byte[] forged = Rig.filled(BLOCK_BYTES, 1);
    // The product of the two polynomials, which neither CRC notices.
    int[] polynomial = {0xb1, 0xec, 0x46, 0x27, 0x92, 0x5b, 0x6e, 0xdd, 0x01};
    for (int i = 0; i < polynomial.length; i++) {
      forged[i] ^= (byte) polynomial[i];
    }
    assertThat(crcs(forged)).isEqualTo(crcs(Rig.filled(BLOCK_BYTES, 1)));

    write(HOME, forged);

    byte[] read = new byte[BLOCK_BYTES];
    rig.disk.read(HOME * BLOCK_BYTES, MemorySegment.ofArray(read));
    assertThat(read).isEqualTo(forged);
    assertThat(stats().savedFlashBytes()).isZero();
  }

  @Test
  void aCopyThatHasRottedIsNotShared() throws IOException {
    format(Rig.options(WriteMode.WRITE_BACK));
    log(1);
    rig.disk.flush();
    rig.rot(1);

    rig.write(HOME, 1);

    assertThat(rig.read(HOME)).isEqualTo(1);
  }

  @Test
  void aSlotIsNotReusedBetweenTheComparisonAndTheMapping() throws Exception {
    format(Rig.options(WriteMode.WRITE_BACK));
    log(1);
    Tap.Stall compared = new Tap.Stall();
    rig.flash.afterRead = compared;
    FutureTask<Void> update = Rig.begin(() -> rig.write(HOME, 1));
    compared.awaitReached();

    rig.write(COPY, 2);
    churn();
    compared.release();
    update.get();

    assertThat(stats().savedFlashBytes()).isEqualTo(BLOCK_BYTES);
    assertThat(rig.read(HOME)).isEqualTo(1);
  }

  @Test
  void aSlotTakesNoThirdBlockThatACrashCouldBringBack() throws IOException {
    format(Rig.options(WriteMode.WRITE_BACK));
    log(1);
    rig.write(HOME, 1);
    rig.write(HOME, 2);

    rig.write(HOME, 1);
    assertThat(stats().savedFlashBytes()).isEqualTo(BLOCK_BYTES);
    rig.disk.flush();
    rig.write(HOME, 1);
    assertThat(stats().savedFlashBytes()).isEqualTo(2 * BLOCK_BYTES);
  }

  @Test
  void blocksNeverOutnumberWhatACheckpointHolds() throws IOException {
    format(Rig.options(WriteMode.WRITE_THROUGH));
    write(0, TinyExt4.withJournal(250));
    rig.idle(1);
    for (int i = 0; i < 240; i++) {
      write(LOG + 1 + i, TinyExt4.descriptor(i + 1, 260 + i));
      write(LOG + 249, TinyExt4.commit(i + 1));
    }
    for (int i = 0; i < 240; i++) {
      rig.write(COPY + i, i);
      rig.write(260 + i, i);
      assertThat(rig.disk.stats().cachedBytes()).isLessThanOrEqualTo(3 * (1 << 20) / 2);
    }
    assertThat(rig.disk.stats().cachedBytes()).isGreaterThan(rig.cache.stats().capacityBytes());
  }

  @Test
  void writeBackCleansTheJournalOnlyForADrain() throws IOException {
    format(
        Rig.options(WriteMode.WRITE_BACK)
            .withCleaning(Cleaning.EAGER)
            .withSequentialCutoffBytes(512));
    log(1);
    rig.write(HOME, 1);
    rig.idle(120);
    assertThat(List.of(rig.inImage(COPY), rig.inImage(HOME))).containsExactly(0, 1);
    assertThat(stats()).isEqualTo(new JournalStats(1, 3 * BLOCK_BYTES, 0, BLOCK_BYTES));

    rig.disk.drain(_ -> {});

    assertThat(rig.inImage(COPY)).isEqualTo(1);
    assertThat(stats().backendWrittenBytes()).isEqualTo(3 * BLOCK_BYTES);
  }

  @Test
  void aRestartDoesNotCleanTheJournalBeforeItIsFoundAgain() throws Exception {
    format(Rig.options(WriteMode.WRITE_BACK).withCleaning(Cleaning.EAGER));
    log(1);
    rig.disk.flush();
    rig.cutPowerAndRestart();

    rig.idle(5);

    assertThat(rig.inImage(COPY)).isZero();
  }

  @Test
  void forSpaceTheJournalIsCleanedLast() throws IOException {
    format(Rig.options(WriteMode.WRITE_BACK));
    write(0, TinyExt4.withJournal(400));
    rig.disk.drain(_ -> {});
    rig.idle(1);
    long before = stats().backendWrittenBytes();
    long nearlyAll = rig.cache.stats().capacityBytes() / BLOCK_BYTES * 88 / 100;
    for (int i = 0; i < nearlyAll; i++) {
      rig.write(i < 20 ? 450 + i : COPY + i, 1);
    }
    rig.work();
    assertThat(rig.inImage(450)).isEqualTo(1);
    assertThat(stats().backendWrittenBytes()).isEqualTo(before);

    for (int i = 0; i < 20; i++) {
      rig.write(COPY + i, 1);
    }
    rig.work();
    assertThat(rig.inImage(COPY)).isEqualTo(1);
  }

  @Test
  void writeThroughKeepsTheImageComplete() throws IOException {
    format(Rig.options(WriteMode.WRITE_THROUGH));
    log(1);
    rig.write(HOME, 1);

    assertThat(List.of(rig.inImage(COPY), rig.inImage(HOME))).containsOnly(1);
    assertThat(rig.disk.stats().dirtyBytes()).isZero();
  }

  @Test
  void aWipedJournalIsCleanedAndANewOneIsFound() throws IOException {
    format(Rig.options(WriteMode.WRITE_BACK).withCleaning(Cleaning.EAGER));
    log(1);

    rig.disk.writeZeroes(0, BLOCK_BYTES, true);
    rig.idle(1);
    assertThat(stats().found()).isZero();
    assertThat(rig.inImage(COPY)).isEqualTo(1);

    write(0, TinyExt4.withJournal(64));
    rig.idle(1);
    assertThat(stats().found()).isOne();
  }

  @Test
  void aSearchThatWaitsForTheImageHoldsUpNoWrite() throws Exception {
    rig = new Rig(Rig.options(WriteMode.WRITE_BACK).withJournal(JournalMode.AUTO));
    Tap.Stall reading = new Tap.Stall();
    rig.image.afterRead = reading;
    FutureTask<Void> search = Rig.begin(rig::work);
    reading.awaitReached();

    write(0, TinyExt4.withJournal(32));
    assertThat(search).isNotDone();
    reading.release();
    search.get();

    rig.idle(1);
    assertThat(stats().found()).isOne();
  }

  @Test
  void offReadsNothingUntilItIsChanged() throws IOException {
    rig = new Rig(WriteMode.WRITE_BACK);
    write(0, TinyExt4.withJournal(32));
    int reads = rig.flash.reads.get();
    rig.idle(5);
    log(1);
    rig.write(HOME, 1);
    assertThat(rig.flash.reads.get() + rig.image.reads.get()).isEqualTo(reads);
    assertThat(stats()).isEqualTo(JournalStats.NONE);

    rig.disk.setOptions(rig.disk.options().withJournal(JournalMode.AUTO));
    rig.work();
    assertThat(stats().found()).isOne();
  }

  private void format(DiskOptions options) throws IOException {
    rig = new Rig(options.withJournal(JournalMode.AUTO));
    write(0, TinyExt4.withJournal(32));
    rig.work();
    rig.disk.drain(_ -> {});
    rig.cutPowerAndRestart();
    rig.work();
  }

  private void log(int value) throws IOException {
    write(LOG + 1, TinyExt4.descriptor(++sequence, HOME));
    rig.write(COPY, value);
    write(LOG + 3, TinyExt4.commit(sequence));
  }

  /** Reuses every slot that is free or clean. */
  private void churn() throws IOException {
    for (int i = 0; i < 600; i++) {
      rig.write(200 + i % 300, 99);
      rig.work();
    }
  }

  private void write(long block, byte[] data) throws IOException {
    rig.disk.write(block * BLOCK_BYTES, MemorySegment.ofArray(data));
  }

  private JournalStats stats() {
    return rig.disk.stats().journal();
  }

  private static List<Long> crcs(byte[] data) {
    CRC32C crc32c = new CRC32C();
    CRC32 crc32 = new CRC32();
    crc32c.update(data);
    crc32.update(data);
    return List.of(crc32c.getValue(), crc32.getValue());
  }
}
