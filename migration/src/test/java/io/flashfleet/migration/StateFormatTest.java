package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.ShareLimits;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.ImageRecord;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.ImageVersion;
import io.flashfleet.storage.Samples;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** The JSON of state directories, of the files beside images, and of layers on flash. */
class StateFormatTest {
  private static final UUID ID = new UUID(1, 1);
  private static final UUID FLASH = new UUID(2, 2);
  private static final AgentAddress PEER = new AgentAddress("b", "b.example:7100");
  private static final MoveAttempt MOVE =
      new MoveAttempt("m1", "vm", 2, PEER, Strategy.WORKING_SET, 1000);
  private static final DiskOptions OPTIONS =
      new DiskOptions(
          WriteMode.WRITE_BACK,
          Cleaning.EAGER,
          1,
          4096,
          true,
          new ShareLimits(1 << 20, 2 << 20, 300),
          JournalMode.DEVICE,
          1);
  private static final DiskSpec SPEC = new DiskSpec("vm", "/srv/vm", ImageFormat.QCOW2, OPTIONS);
  private static final StoredDisk DISK =
      new StoredDisk(
          SPEC, ID, 1 << 30, 3, new OwnershipState.Owning(true), FLASH, true, null, List.of());

  private static final Fingerprint LAYER =
      new Fingerprint(
          "/srv/vm",
          "/mnt/vm",
          new ImageIdentity("file", Map.of("inode", "12", "born", "5"), "file 12 5", false),
          new ImageVersion(1 << 20, 6, 7, "boot 3", 8, ImageVersion.of(1 << 20, 9, 10)),
          false);
  private static final ImageRecord IMAGE =
      new ImageRecord(
          ID, DISK.knownAs(List.of(LAYER)), new DiskUse("boot", true, true, false), "file 12 5");
  private static final WriteLease LEASE = new WriteLease(6, 9);

  /** Constants are stored by name, whether or not another sample has them. */
  record Words(
      List<WriteMode> modes,
      List<Cleaning> cleanings,
      List<JournalMode> journals,
      List<ImageFormat> formats,
      List<Strategy> strategies,
      List<OwnershipState> tenures) {}

  static Stream<Arguments> records() {
    var frozenLayer = new StoredDisk.FrozenLayer(MOVE, ID, FLASH, true, false);
    var member = new Roster.Member(new UUID(3, 3), "b", "b.example:7100");
    return Stream.of(
        arguments("disk", DISK.withArrival(MOVE).withFrozenLayers(List.of(frozenLayer))),
        arguments("spec", SPEC),
        arguments("image", IMAGE),
        arguments("lease", LEASE),
        arguments("image-report", new ImageReport(IMAGE, LEASE)),
        arguments(
            "registered-claim",
            new RegisteredClaims.Entry(DISK.claim("a", false), SPEC.image(), true)),
        arguments("claim", DISK.claim("a", false)),
        arguments(
            "claim-with-heir",
            new Claim("vm", ID, "a", 3, true, true, true, false, new Claim.Heir("b", true))),
        arguments("roster", new Roster(ID, 3, SPEC, List.of(member), false)),
        arguments(
            "words",
            new Words(
                List.of(WriteMode.values()),
                List.of(Cleaning.values()),
                List.of(JournalMode.values()),
                List.of(ImageFormat.values()),
                List.of(Strategy.values()),
                List.of(
                    new OwnershipState.Owning(false),
                    new OwnershipState.Offering(MOVE, true),
                    new OwnershipState.Expecting(MOVE),
                    new OwnershipState.Withdrawing(MOVE),
                    new OwnershipState.Away(PEER),
                    new OwnershipState.Detached()))));
  }

  @ParameterizedTest(name = "{0}")
  @MethodSource("records")
  void version1IsReadWholeAndANewerOneIsRefused(String name, Record value) throws IOException {
    byte[] sample = Samples.readSame("1/" + name + ".json", VersionedJson.encode(value));
    byte[] newer = new String(sample, UTF_8).replaceFirst("1", "2").getBytes(UTF_8);

    assertThat((Object) VersionedJson.decode(sample, value.getClass(), name)).isEqualTo(value);
    assertThatThrownBy(() -> VersionedJson.decode(newer, value.getClass(), name))
        .hasMessageContainingAll(name + " has format version 2", "upgrade");
  }

  @Test
  void bothVersionsOfAnOriginAreReadWholeAndANewerOneIsRefused() throws IOException {
    Origin first = Origin.of(DISK);
    Origin second = first.recoveredAt(LAYER);

    assertThat(originIn(Samples.readSame("1/origin.json", first.encode().getBytes(UTF_8))))
        .isEqualTo(first);
    assertThat(originIn(Samples.readSame("2/origin.json", second.encode().getBytes(UTF_8))))
        .isEqualTo(second);
    assertThatThrownBy(() -> originIn(second.encode().replaceFirst("2", "3").getBytes(UTF_8)))
        .hasMessageContainingAll("has format version 3", "upgrade");
  }

  private static Origin originIn(byte[] json) throws IOException {
    return Origin.of(new LayerSummary("vm", new String(json, UTF_8), 0, 0, false, false));
  }

  @Test
  void theLayersThatFailedFlashLeftBehindAreFoundByTheirNames() throws IOException {
    SimulatedFiles files = new SimulatedFiles();
    StateDirectory state = new StateDirectory(files.open(new Faults(), () -> {}));
    state.addStaleLayers(FLASH, DISK.layers());
    String file = "00000000-0000-0002-0000-000000000002.stale";
    files.content().put(file, Samples.readSame("1/stale.json", files.content().get(file)));

    assertThat(state.staleLayers(FLASH)).containsExactly(DISK.layer());
  }
}
