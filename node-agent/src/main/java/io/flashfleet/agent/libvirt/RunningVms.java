package io.flashfleet.agent.libvirt;

import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.WRITE;

import io.flashfleet.storage.file.Boot;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.FileChannel;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.DateTimeException;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Properties;
import java.util.UUID;

/**
 * The VMs on this host that use Flashfleet disks. The hook writes one file for each, and the agent
 * reads them.
 *
 * <p>NBD connections are no guide: after an agent restart QEMU connects again only at the guest's
 * next request. Files, unlike calls, also stay true when a VM stops while the agent is down. Each
 * names the boot that wrote it, so a reboot voids them all. During a migration both hosts list the
 * VM.
 */
public final class RunningVms {
  private static final String VERSION = "1";

  private static final String RUNNING = ".running";
  private static final String INCOMING = ".incoming";

  private final Path directory;

  /** A VM, and when the hook wrote it down. */
  record Entry(Vm vm, Instant since) {}

  private RunningVms(Path directory) {
    this.directory = directory;
  }

  /** Returns the list that belongs to the agent on this admin socket. */
  public static RunningVms beside(Path adminSocket) {
    return new RunningVms(Path.of(adminSocket.toAbsolutePath() + ".vms"));
  }

  public List<Vm> list() throws IOException {
    List<Vm> vms = new ArrayList<>();
    try (DirectoryStream<Path> files = Files.newDirectoryStream(directory, "*" + RUNNING)) {
      for (Path file : files) {
        read(file).ifPresent(entry -> vms.add(entry.vm()));
      }
    } catch (NoSuchFileException e) {
      return List.of();
    }
    vms.sort(Comparator.comparing(Vm::name));
    return vms;
  }

  public Optional<Vm> userOf(String disk) throws IOException {
    return list().stream().filter(vm -> vm.disks().contains(disk)).findFirst();
  }

  Path directory() {
    return directory;
  }

  /** Fails if another VM on this host has one of this VM's disks. */
  void requireUnshared(Vm vm) throws IOException {
    for (Vm other : list()) {
      for (String disk : vm.disks()) {
        if (!other.uuid().equals(vm.uuid()) && other.disks().contains(disk)) {
          throw new IOException(
              "disk %s is in use by VM %s. Stop that VM first; if it is not running, delete %s."
                  .formatted(disk, other.name(), file(other.uuid(), RUNNING)));
        }
      }
    }
  }

  /** Lists a VM as running. Fails if a concurrent hook has listed another VM with its disks. */
  void add(Vm vm, Instant now) throws IOException {
    Files.createDirectories(directory);
    try (FileChannel lock = FileChannel.open(directory.resolve("lock"), CREATE, WRITE)) {
      lock.lock();
      requireUnshared(vm);
      write(file(vm.uuid(), RUNNING), vm, now);
    }
  }

  Optional<Entry> remove(UUID uuid) throws IOException {
    return take(file(uuid, RUNNING));
  }

  /** Notes that libvirt has announced a VM's migration to this host. */
  void addIncoming(Vm vm, Instant now) throws IOException {
    Files.createDirectories(directory);
    write(file(vm.uuid(), INCOMING), vm, now);
  }

  Optional<Entry> removeIncoming(UUID uuid) throws IOException {
    return take(file(uuid, INCOMING));
  }

  private Path file(UUID uuid, String state) {
    return directory.resolve(uuid + state);
  }

  private static Optional<Entry> take(Path file) throws IOException {
    Optional<Entry> entry = read(file);
    Files.deleteIfExists(file);
    return entry;
  }

  private static void write(Path file, Vm vm, Instant now) throws IOException {
    Properties fields = new Properties();
    fields.setProperty("version", VERSION);
    fields.setProperty("boot", Boot.id());
    fields.setProperty("since", now.toString());
    fields.setProperty("name", vm.name());
    fields.setProperty("uuid", vm.uuid().toString());
    fields.setProperty("memory_bytes", Long.toString(vm.memoryBytes()));
    for (int i = 0; i < vm.disks().size(); i++) {
      fields.setProperty("disk." + i, vm.disks().get(i));
    }
    Path draft = Path.of(file + ".new");
    try (OutputStream out = Files.newOutputStream(draft)) {
      fields.store(out, null);
    }
    Files.move(draft, file, ATOMIC_MOVE);
  }

  private static Optional<Entry> read(Path file) throws IOException {
    Properties fields = new Properties();
    try (InputStream in = Files.newInputStream(file)) {
      fields.load(in);
      // A file from before a reboot is void. So is one that a power cut left empty.
      if (!Boot.id().equals(fields.getProperty("boot"))) {
        return Optional.empty();
      }
      if (!VERSION.equals(fields.getProperty("version"))) {
        throw new IOException(file + " was written by a newer Flashfleet. Upgrade this one.");
      }
      List<String> disks = new ArrayList<>();
      while (fields.containsKey("disk." + disks.size())) {
        disks.add(fields.getProperty("disk." + disks.size()));
      }
      UUID uuid = UUID.fromString(fields.getProperty("uuid", ""));
      long memoryBytes = Long.parseLong(fields.getProperty("memory_bytes", ""));
      Vm vm = new Vm(fields.getProperty("name", ""), uuid, memoryBytes, disks);
      return Optional.of(new Entry(vm, Instant.parse(fields.getProperty("since", ""))));
    } catch (NoSuchFileException e) {
      return Optional.empty();
    } catch (IllegalArgumentException | DateTimeException e) {
      throw new IOException(file + " is damaged. Delete it and restart libvirtd.", e);
    }
  }
}
