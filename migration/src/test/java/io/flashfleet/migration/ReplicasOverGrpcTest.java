package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import io.flashfleet.migration.replica.Protection.State;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transport.Authority;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.qcow2.QemuImg;
import io.flashfleet.v1.ReplicaRef;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Replicas on real files and connections, beside the other things that are done to a disk. */
class ReplicasOverGrpcTest extends RealHosts {
  /** It spares the wait for an owner that may be restarting. */
  private static final TakeoverOptions FENCED = new TakeoverOptions(true, false);

  private static final byte[] DATA = filled(64 << 10, 7);

  private void attach(int replicas) throws IOException {
    a.attach(DISK, image, STAYS_DIRTY.withReplicas(replicas));
    awaitProtection(State.REPLICATED);
  }

  private void awaitProtection(State state) {
    eventually().until(() -> a.host.show(DISK).protection().state() == state);
  }

  private void writeAndFlush(long offset, byte[] data) throws IOException {
    a.write(DISK, offset, data);
    a.exports.device(DISK).flush();
  }

  @Test
  void theSecondOfTwoReplicasServesATakeoverOverTls() throws IOException {
    Authority authority = Authority.in(directory.resolve("tls"));
    try (Security ofA = Security.load(authority.issue("a", Role.AGENT));
        Security ofB = Security.load(authority.issue("b", Role.AGENT));
        Security ofC = Security.load(authority.issue("c", Role.AGENT));
        RealHost c = new RealHost(directory, "c", registry).withSecurity(ofC).start()) {
      a.close();
      a.withSecurity(ofA).start();
      b.withSecurity(ofB).start();
      attach(2);
      byte[] large = filled(3 << 20, 9);
      writeAndFlush(512, large);
      assertThat(b.host.replicaBytes()).isEqualTo(c.host.replicaBytes()).isGreaterThan(3 << 20);

      boolean isBFirst = a.host.show(DISK).protection().agents().getFirst().equals("b");
      RealHost wiped = isBFirst ? b : c;
      a.close();
      wiped.close();
      Files.delete(wiped.flash);
      wiped.start().host.takeOver(DISK, FENCED, _ -> {});
      assertThat(wiped.read(DISK, 512, large.length)).isEqualTo(large);
    }
  }

  @Test
  void replicasFollowADiskOntoItsOverlayAndPastItsOldEnd() throws IOException {
    b.start();
    attach(1);
    writeAndFlush(0, DATA);
    Path overlay = directory.resolve("overlay.qcow2");
    a.host.snapshot(DISK, overlay.toString(), _ -> {});
    assertThat(directory.resolve(".overlay.qcow2.flashfleet-replicas")).exists();
    a.host.resize(DISK, 2 * IMAGE_BYTES);
    writeAndFlush(4096, filled(512, 8));
    writeAndFlush(IMAGE_BYTES, DATA);
    assertThat(a.host.show(DISK).stats().dirtyBytes()).isGreaterThan(DATA.length);
    assertThat(directory.resolve(".vm1.raw.flashfleet-replicas")).doesNotExist();

    a.close();
    b.host.takeOver(DISK, FENCED, _ -> {});
    b.host.detach(DISK, false, _ -> {});
    QemuImg.io(overlay, "read -P 7 0 4k", "read -P 8 4k 512", "read -P 7 8M 64k");
    QemuImg.assertClean(overlay);
    assertThat(Files.readAllBytes(image)).as("the snapshot").startsWith(DATA);
  }

  @Test
  void aFlushOutlivesTheRestartOfItsReplica() throws IOException {
    b.start();
    attach(1);
    writeAndFlush(0, DATA);
    b.close();
    writeAndFlush(DATA.length, DATA);
    assertThat(Files.readAllBytes(image)).startsWith(filled(2 * DATA.length, 7));
    b.start();
    awaitProtection(State.REPLICATED);
  }

  @Test
  void replicasStayOnWhileTheRosterIsOutOfReach() throws IOException {
    b.start();
    attach(1);
    Path aside = Files.move(image, directory.resolve("aside"));
    assertThatThrownBy(() -> a.host.setOptions(DISK, now -> now.withReplicas(0)))
        .hasMessageContaining("vm1.raw");
    Files.move(aside, image);
    assertThat(a.host.show(DISK).spec().options().replicas()).isOne();
  }

  @Test
  void anAgentKeepsNoReplicaOfAnImageOutsideItsRoots(@TempDir Path root) throws IOException {
    b.withImageRoot(root).start();
    a.attach(DISK, image, STAYS_DIRTY.withReplicas(1));
    eventually()
        .untilAsserted(() -> assertThat(a.host.show(DISK).problem()).contains("--image-root"));
  }

  @Test
  void noShipmentOrRosterLeadsOutOfTheRoots(@TempDir Path outside) throws IOException {
    b.start();
    attach(1);
    writeAndFlush(0, DATA);
    a.close();
    Path other = RealHost.rawImage(outside.resolve("other.raw"), 4096);
    Roster roster = Rosters.beside(new Images(List.of(directory))).read(image.toString());
    DiskSpec elsewhere = new DiskSpec(DISK, other.toString(), ImageFormat.RAW, STAYS_DIRTY);
    Shipment shipment =
        Shipment.newBuilder()
            .setReplica(ReplicaRef.newBuilder().setId(roster.members().getFirst().id().toString()))
            .setSpec(ByteString.copyFrom(VersionedJson.encode(elsewhere)))
            .build();
    assertThatThrownBy(() -> b.host.replicas().ship(shipment)).hasMessageContaining("--image-root");

    Path file = directory.resolve(".vm1.raw.flashfleet-replicas");
    Files.writeString(file, Files.readString(file).replace(image.toString(), other.toString()));
    b.host.takeOver(DISK, FENCED, _ -> {});
    assertThat(b.read(DISK, 0, DATA.length)).isEqualTo(DATA);
    assertThat(outside.toFile().list()).containsExactly("other.raw");
  }
}
