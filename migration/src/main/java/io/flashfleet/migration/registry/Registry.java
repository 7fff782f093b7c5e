package io.flashfleet.migration.registry;

import io.flashfleet.Internal;
import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The fleet's directory. It tells agents where to ask; the agents' own state decides who may write.
 *
 * <p>Methods that throw nothing return at once and reach ZooKeeper afterwards, retrying for as long
 * as the process lives, so they may be called on a guest's behalf. The others wait a few seconds at
 * most, then throw {@link RegistryUnavailableException}.
 */
public interface Registry extends Closeable {
  /** Records this agent, and keeps it marked as online. */
  void announce(AgentInfo self);

  /** Records a disk's owner, unless that epoch or a later one is already recorded. */
  void publish(String disk, Ownership ownership);

  /** Records that the owner of this epoch gave the disk up. The epoch is remembered. */
  void retire(String disk, long epoch);

  /** Records what another agent needs to find a disk's image, should its owner be lost. */
  void describe(String disk, String description);

  /** The last description of a disk that reached ZooKeeper. It stays after {@link #retire}. */
  Optional<String> description(String disk) throws IOException;

  Optional<Ownership> ownerOf(String disk) throws IOException;

  /** Takes a disk at the next epoch if nobody owns it. Returns whoever owns it afterwards. */
  Ownership claim(String disk, String agent) throws IOException;

  /**
   * Takes a disk at the next epoch, unless another agent has taken it since {@code seen}. Returns
   * whoever owns it afterwards.
   */
  Ownership takeOver(String disk, Ownership seen, String agent) throws IOException;

  /** The claim on the image whose identity is {@code key}. By default no claims are kept. */
  @Internal
  default Optional<String> imageClaim(String key) throws IOException {
    return Optional.empty();
  }

  /** Sets or, with null, deletes an image's claim. Returns false if it is no longer as expected. */
  @Internal
  default boolean replaceImageClaim(String key, @Nullable String expected, @Nullable String next)
      throws IOException {
    return true;
  }

  /** The keys that have an {@link #imageClaim}. */
  @Internal
  default List<String> claimedImages() throws IOException {
    return List.of();
  }

  /** The disks that have a {@link #description}. */
  @Internal
  default List<String> describedDisks() throws IOException {
    return List.of();
  }

  /** Looks an agent up. While ZooKeeper is away, gives the last answer if there was one. */
  Optional<AgentInfo> agent(String name) throws IOException;

  /** Every agent that has announced itself, by name; while ZooKeeper is away, those last seen. */
  List<AgentInfo> agents();

  /** Whether an agent is known to hold a ZooKeeper session. Never a ground for taking its disks. */
  boolean isOnline(String agent);

  /** The addresses of the running coordinators, as last heard. */
  List<String> coordinators();

  boolean isConnected();

  @Override
  void close();
}
