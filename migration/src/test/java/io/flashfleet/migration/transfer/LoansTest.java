package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.SimulatedFiles;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.storage.Samples;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.v1.LoanList;
import io.flashfleet.v1.LoanedSectors;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class LoansTest {
  private static final int BLOCKS = 10;
  private static final int BYTES = BLOCKS * 4096;

  private final SimulatedFiles directory = new SimulatedFiles();
  private final Faults process = new Faults();
  private final StateFiles files = directory.open(process, () -> {});

  /** Takes blocks 0 and 1 off loan durably, and blocks 2 to 4 without a sync. */
  private Loans partlyCollected() throws IOException {
    SectorMap all = SectorMap.ofBlocks(LongStream.range(0, BLOCKS).toArray());
    LoanList list =
        LoanList.newBuilder().addLoans(LoanedSectors.newBuilder().setSectors(all.encode())).build();
    Loans loans = Loans.create(files, "loans", list, BYTES);
    for (int block = 0; block < 5; block++) {
      loans.remove(0, List.of(new Loans.Range(block * 4096L, 4096)));
      if (block == 1) {
        loans.sync();
      }
    }
    return loans;
  }

  @Test
  void aPowerCutUndoesOnlyWhatWasNotSynced() throws IOException {
    for (int seed = 0; seed < 50; seed++) {
      partlyCollected();
      directory.cutPower(new Random(seed));
      assertThat(Loans.load(files, "loans", BYTES).blocksFrom(0, 0, BLOCKS))
          .doesNotContain(0, 1)
          .contains(5, 6, 7, 8, 9);
    }
  }

  @Test
  void version1IsReadWholeAndANewerOneIsRefused() throws IOException {
    SectorMap.Builder sectors = new SectorMap.Builder();
    LongStream.range(0, 3).forEach(block -> sectors.add(block, SectorMap.WHOLE_BLOCK));
    sectors.add(7, 0b110);
    MoveRef move =
        MoveRef.newBuilder().setAgent("a").setDisk("vm").setEpoch(1).setMoveId("m1").build();
    LoanedSectors lender =
        LoanedSectors.newBuilder().setMove(move).setAddress("a.example:7100").build();
    LoanList list =
        LoanList.newBuilder()
            .addLoans(lender.toBuilder().setSectors(sectors.build().encode()))
            .build();
    Loans.create(files, "loans", list, BYTES).remove(0, List.of(new Loans.Range(4096, 512)));
    byte[] sample = Samples.readSame("1/loans", files.read("loans"));
    files.replace("loans", sample);

    Loans loans = Loans.load(files, "loans", BYTES);
    assertThat(loans.lenders()).containsExactly(lender);
    assertThat(LongStream.range(0, 8).mapToInt(block -> loans.mask(0, block)))
        .containsExactly(0xff, 0xfe, 0xff, 0, 0, 0, 0, 0b110);

    sample[7] = 2;
    files.replace("loans", sample);
    assertThatThrownBy(() -> Loans.load(files, "loans", BYTES))
        .hasMessageContaining("newer release");
  }

  @Test
  void aFailedSyncIsNotTrustedTheSecondTime() throws IOException {
    Loans loans = partlyCollected();
    process.failCall(1);
    assertThatThrownBy(loans::sync).isInstanceOf(IOException.class);
    int logged = directory.content().get("loans").length;
    loans.sync();
    assertThat(directory.content().get("loans").length).as("rewritten").isLessThan(logged);
    assertThat(Loans.load(files, "loans", BYTES).bytes()).isEqualTo(5 * 4096);
  }

  @Test
  void damageToWhatWasSyncedIsAnError() throws IOException {
    partlyCollected();
    byte[] file = directory.content().get("loans");
    for (int at = 8; at < file.length - 3 * 32; at++) {
      file[at] ^= 1;
      assertThatThrownBy(() -> Loans.load(files, "loans", BYTES)).hasMessageContaining("damaged");
      file[at] ^= 1;
    }
    file[7]++;
    assertThatThrownBy(() -> Loans.load(files, "loans", BYTES)).hasMessageContaining("upgrade");
  }
}
