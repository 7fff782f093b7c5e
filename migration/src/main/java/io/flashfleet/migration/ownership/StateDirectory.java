package io.flashfleet.migration.ownership;

import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.Loans;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.LoanList;
import java.io.IOException;
import java.util.List;
import java.util.UUID;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The layout of a host's state directory.
 *
 * <pre>
 * host.json           the agent's name
 * DISK.disk           a StoredDisk
 * DISK.EPOCH.loans    the sectors that were on other hosts when that epoch began
 * DISK.image          an ImageRecord
 * DISK.lease          a WriteLease
 * DISK.demand         the disk's demand history
 * FLASH.stale         the layers that were left behind when that flash failed
 * </pre>
 */
public final class StateDirectory {
  private static final String HOST = "host.json";
  private static final String DISK = ".disk";

  private record Host(String name) {}

  private record Stale(List<String> layers) {}

  private final StateFiles files;

  public StateDirectory(StateFiles files) {
    this.files = files;
  }

  /** Refuses a directory that another agent wrote: other hosts know its disks by that name. */
  public void adopt(String agent) throws IOException {
    Host host = read(HOST, Host.class);
    if (host != null && !host.name.equals(agent) && !diskNames().isEmpty()) {
      throw new StorageException(
          Kind.INVALID,
          "the state directory holds the disks of agent %s; give --name %s, or another --state-dir"
              .formatted(host.name, host.name));
    }
    if (host == null || !host.name.equals(agent)) {
      files.replace(HOST, VersionedJson.encode(new Host(agent)));
    }
  }

  public List<String> diskNames() throws IOException {
    return files.list().stream()
        .filter(file -> file.endsWith(DISK))
        .map(file -> file.substring(0, file.length() - DISK.length()))
        .toList();
  }

  public @Nullable StoredDisk load(String disk) throws IOException {
    return read(disk + DISK, StoredDisk.class);
  }

  public void save(StoredDisk disk) throws IOException {
    files.replace(disk.spec().name() + DISK, VersionedJson.encode(disk));
  }

  void delete(String disk) throws IOException {
    files.delete(disk + ".demand");
    files.delete(disk + DISK);
  }

  public ImageState imageState(String disk, Consumer<ImageReport> onVersionSaved) {
    return new ImageState(files, disk, onVersionSaved);
  }

  public Loans createLoans(StoredDisk disk, LoanList loans) throws IOException {
    return Loans.create(
        files, loansFile(disk.spec().name(), disk.epoch()), loans, disk.sizeBytes());
  }

  public Loans loadLoans(String disk, long epoch, long sizeBytes) throws IOException {
    return Loans.load(files, loansFile(disk, epoch), sizeBytes);
  }

  public void deleteLoans(String disk, long epoch) throws IOException {
    files.delete(loansFile(disk, epoch));
  }

  private static String loansFile(String disk, long epoch) {
    return disk + "." + epoch + ".loans";
  }

  public byte[] demandHistory(String disk) throws IOException {
    byte[] history = files.read(disk + ".demand");
    return history == null ? new byte[0] : history;
  }

  public void saveDemandHistory(String disk, byte[] history) throws IOException {
    files.replace(disk + ".demand", history);
  }

  public List<String> staleLayers(UUID flash) throws IOException {
    Stale stale = read(flash + ".stale", Stale.class);
    return stale == null ? List.of() : stale.layers;
  }

  public synchronized void addStaleLayers(UUID flash, List<String> layers) throws IOException {
    List<String> all =
        Stream.concat(staleLayers(flash).stream(), layers.stream()).distinct().toList();
    files.replace(flash + ".stale", VersionedJson.encode(new Stale(all)));
  }

  public void clearStaleLayers(UUID flash) throws IOException {
    files.delete(flash + ".stale");
  }

  private <T> @Nullable T read(String file, Class<T> type) throws IOException {
    byte[] json = files.read(file);
    return json == null ? null : VersionedJson.decode(json, type, file + " in the state directory");
  }
}
