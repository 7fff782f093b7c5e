package io.flashfleet.agent.libvirt;

import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * What happens to a VM's disks at each of libvirt's hook calls.
 *
 * <pre>
 * migrate    expect each disk
 * prepare    straight after migrate, nothing: the first write takes the disks; else claim each
 * reconnect  list the VM as running again
 * release    release each disk, if this VM was given them
 * </pre>
 *
 * Saving and restoring are a stop and a start. Nothing here may call libvirt, which waits for the
 * hook with the domain locked.
 */
public final class QemuHook {
  /** The operations of libvirt's hook that Flashfleet acts on. */
  public static final List<String> OPERATIONS =
      List.of("migrate", "prepare", "reconnect", "release");

  /** The operations that may fail. A failed {@code reconnect} would kill the running VM. */
  public static final List<String> VETOES = List.of("migrate", "prepare");

  /**
   * libvirt calls no more hooks after an offline migration, or one that another hook vetoed. A
   * {@code prepare} later than this after {@code migrate} is therefore an ordinary start.
   */
  private static final Duration MIGRATE_TO_PREPARE = Duration.ofSeconds(30);

  /** The agent on this host. */
  public interface Agent {
    void expect(String disk) throws IOException;

    void claim(String disk) throws IOException;

    void release(String disk) throws IOException;
  }

  private interface DiskStep {
    void run(String disk) throws IOException;
  }

  private final Agent agent;
  private final Path socket;
  private final RunningVms vms;
  private final InstantSource clock;

  /** Acts on the disks that come from this NBD socket. */
  public QemuHook(Agent agent, Path socket, RunningVms vms, InstantSource clock) {
    this.agent = agent;
    this.socket = socket;
    this.vms = vms;
    this.clock = clock;
  }

  public void run(String operation, Domain domain) throws IOException {
    if (operation.equals("release")) {
      release(domain);
      return;
    }
    if (VETOES.contains(operation) && new QemuOverrides(domain, socket).areStale()) {
      throw new IOException(
          "a disk of %s does not match its <qemu:override>. Run `flashfleet libvirt"
                  .formatted(domain.name())
              + " enable` or `disable` on the domain.");
    }
    if (domain.exportsOn(socket).isEmpty()) {
      vms.remove(domain.uuid());
      return;
    }
    Vm vm = domain.vmOn(socket);
    switch (operation) {
      case "migrate" -> migrate(vm);
      case "prepare" -> prepare(vm);
      case "reconnect" -> vms.add(vm, clock.instant());
      default -> {}
    }
  }

  private void migrate(Vm vm) throws IOException {
    vms.requireUnshared(vm);
    allOrNothing(vm, agent::expect);
    vms.addIncoming(vm, clock.instant());
  }

  private void prepare(Vm vm) throws IOException {
    boolean isMigrating =
        vms.removeIncoming(vm.uuid())
            .map(incoming -> Duration.between(incoming.since(), clock.instant()).abs())
            .filter(age -> age.compareTo(MIGRATE_TO_PREPARE) < 0)
            .isPresent();
    // The VM is listed before its disks are claimed, so no host takes one before QEMU connects.
    vms.add(vm, clock.instant());
    if (!isMigrating) {
      try {
        allOrNothing(vm, agent::claim);
      } catch (IOException e) {
        vms.remove(vm.uuid());
        throw e;
      }
    }
  }

  /** libvirt also calls this after a refused start, when another VM may be using the disks. */
  private void release(Domain domain) throws IOException {
    Optional<RunningVms.Entry> incoming = vms.removeIncoming(domain.uuid());
    Optional<RunningVms.Entry> held = vms.remove(domain.uuid()).or(() -> incoming);
    if (held.isEmpty()) {
      return;
    }
    List<String> given = held.get().vm().disks();
    List<IOException> failures = releaseAll(given);
    // A hot-plugged disk is missing from our list, because libvirt calls no hook for that.
    for (String disk : domain.exportsOn(socket)) {
      if (!given.contains(disk) && vms.userOf(disk).isEmpty()) {
        failures.addAll(releaseAll(List.of(disk)));
      }
    }
    if (!failures.isEmpty()) {
      throw failures.getFirst();
    }
  }

  private void allOrNothing(Vm vm, DiskStep step) throws IOException {
    List<String> done = new ArrayList<>();
    try {
      for (String disk : vm.disks()) {
        step.run(disk);
        done.add(disk);
      }
    } catch (IOException e) {
      releaseAll(done).forEach(e::addSuppressed);
      throw e;
    }
  }

  private List<IOException> releaseAll(List<String> disks) {
    List<IOException> failures = new ArrayList<>();
    for (String disk : disks) {
      try {
        agent.release(disk);
      } catch (IOException e) {
        failures.add(e);
      }
    }
    return failures;
  }
}
