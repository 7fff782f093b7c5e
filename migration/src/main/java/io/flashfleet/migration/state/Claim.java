package io.flashfleet.migration.state;

import io.flashfleet.Internal;
import io.flashfleet.migration.state.ClaimState.Clean;
import io.flashfleet.migration.state.ClaimState.Dirty;
import io.flashfleet.migration.state.ClaimState.Lifted;
import io.flashfleet.migration.state.ClaimState.TakingOver;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.file.FileBackend;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * A note beside an image file, {@code .NAME.flashfleet}, that says which disk it belongs to. An
 * image lock ends with its process, and two agents may share no ZooKeeper, so this is what keeps an
 * image from being attached while its newest data lies on a dead host. Change it only while holding
 * the image's lock. The components are the stored format; {@link #state} is what they amount to.
 *
 * @param dirty whether some host's flash may hold data that the image lacks
 * @param borrowing whether some of that data may be on a former owner
 * @param forced whether this claim overrode a dirty one. It is then never deleted, so that the host
 *     which was overridden finds out.
 * @param lifted whether a forced claim is all that is left: its disk has given the image up
 * @param heir who has begun a takeover, and may have written a replica's blocks to the image
 */
public record Claim(
    String disk,
    UUID id,
    String owner,
    long epoch,
    boolean dirty,
    boolean borrowing,
    boolean forced,
    boolean lifted,
    @Nullable Heir heir) {

  static final String SUFFIX = "flashfleet";

  /**
   * The agent of a takeover that has not finished.
   *
   * @param isUnlocked whether it may still be writing, though it does not hold the image's lock
   */
  public record Heir(String agent, boolean isUnlocked) {}

  public Claim(
      String disk,
      UUID id,
      String owner,
      long epoch,
      boolean dirty,
      boolean borrowing,
      boolean forced) {
    this(disk, id, owner, epoch, dirty, borrowing, forced, false, null);
  }

  /** Where an image's claim belongs, or null if the image is not a regular file. */
  private static @Nullable ImageNote noteOf(String image) throws IOException {
    return ImageNote.beside(image, SUFFIX);
  }

  public static @Nullable Claim read(String image) throws IOException {
    ImageNote note = noteOf(image);
    return note == null ? null : note.read(Claim.class);
  }

  /** The claim beside the name that the image had when it was claimed, which may be another. */
  @Internal
  public static @Nullable Claim readUnderClaimedName(String image) throws IOException {
    return noteOf(image) == null ? null : ClaimPointer.follow(image);
  }

  /** Returns null for a claim that cannot be read, which {@link #verify} reports. */
  @Internal
  public static @Nullable Claim readIfSound(String image) throws IOException {
    try {
      return read(image);
    } catch (StorageException e) {
      return null;
    }
  }

  /** Reads the claim, and fails if a disk has lost the image after an epoch, or is losing it. */
  public static @Nullable Claim verify(String image, UUID id, long epoch) throws IOException {
    Claim claim = verifyBeforeOpening(image, id, epoch);
    if (claim != null && claim.state() instanceof TakingOver by) {
      throw new StorageException(
          StorageException.Kind.IN_USE,
          "agent %s has begun to take disk %s over".formatted(by.agent(), claim.disk));
    }
    return claim;
  }

  /** Like {@link #verify}, but passes over a takeover that has ended if the image is unlocked. */
  public static @Nullable Claim verifyBeforeOpening(String image, UUID id, long epoch)
      throws IOException {
    Claim claim;
    try {
      claim = read(image);
    } catch (StorageException e) {
      throw new StorageException(
          e.kind(), e.getMessage() + "; if no other host has attached the image, delete it", e);
    }
    if (claim != null && (!claim.id.equals(id) || claim.epoch > epoch)) {
      throw claim.hasTaken(image);
    }
    if (claim != null && claim.state() instanceof TakingOver by && by.isUnlocked()) {
      throw claim.beingTakenOverBy(by.agent());
    }
    return claim;
  }

  /** The refusal for a host that has lost the image to this claim. */
  public StorageException hasTaken(String image) {
    return new StorageException(
        StorageException.Kind.IN_USE,
        "agent %s has since taken %s, as disk %s, so what this host holds of it is out of date; detach it here with --discard-dirty"
            .formatted(owner, image, disk));
  }

  /** A copy of a whole directory brings the claim along, and no agent will ever lift that. */
  public static String adviceOnCopy(String image) throws IOException {
    return noteOf(image) instanceof ImageNote note
        ? ". If this is only a copy of that disk's image, and you accept what it lacks, delete "
            + note.file()
        : "";
  }

  @Deprecated
  public StorageException beingTakenOver(Heir by) {
    return beingTakenOverBy(by.agent);
  }

  @Internal
  public StorageException beingTakenOverBy(String agent) {
    return new StorageException(
        StorageException.Kind.IN_USE,
        "agent %s is taking disk %s over without the image's lock; let it finish, or if it has stopped, run `disk takeover %s --fenced` on the agent that is to have the disk"
            .formatted(agent, disk, disk));
  }

  @Internal
  public ClaimState state() {
    if (heir != null) {
      return new TakingOver(heir.agent, heir.isUnlocked);
    }
    if (lifted) {
      return new Lifted();
    }
    return dirty ? new Dirty() : new Clean();
  }

  /** The same disk's claim in another state. */
  @Internal
  public Claim in(ClaimState next) {
    return switch (next) {
      case Clean _ -> new Claim(disk, id, owner, epoch, false, false, forced);
      case Dirty _ -> new Claim(disk, id, owner, epoch, true, borrowing, forced);
      case TakingOver by ->
          new Claim(
              disk,
              id,
              owner,
              epoch,
              true,
              borrowing,
              forced,
              false,
              new Heir(by.agent(), by.isUnlocked()));
      case Lifted _ -> new Claim(disk, id, owner, epoch, false, false, true, true, null);
    };
  }

  @Deprecated
  public Claim withHeir(@Nullable Heir next) {
    return new Claim(disk, id, owner, epoch, dirty, borrowing, forced, lifted, next);
  }

  @Deprecated
  public Claim cleaned() {
    return in(new Clean());
  }

  /** Whether an image can have a claim: it is a file, in a directory that we may write. */
  public static boolean isPossible(String image) throws IOException {
    ImageNote note = noteOf(image);
    return note != null
        && (Files.isWritable(note.file().resolveSibling(".")) || !Files.notExists(note.file()));
  }

  /** Writes the claim durably, where one is possible. */
  public void write(String image) throws IOException {
    if (noteOf(image) instanceof ImageNote note && isPossible(image)) {
      note.write(this);
      ClaimPointer.write(image, id, note);
    }
  }

  /** Gives up the image, if its claim is that of this disk and no takeover has begun. */
  public static void lift(String image, UUID id) throws IOException {
    ImageNote note;
    try {
      note = noteOf(image);
    } catch (IOException e) {
      // Storage that is out of reach must not keep a disk from being detached.
      return;
    }
    if (note != null) {
      lift(note, id);
    }
  }

  private static void lift(ImageNote note, UUID id) throws IOException {
    Claim claim;
    try {
      claim = note.read(Claim.class);
    } catch (IOException e) {
      // It may be anybody's, and must not keep a disk from being detached.
      return;
    }
    if (claim == null || !claim.id.equals(id) || claim.state() instanceof TakingOver) {
      return;
    }
    if (claim.forced) {
      note.write(claim.in(new Lifted()));
    } else {
      note.delete();
    }
  }

  /**
   * Like {@link #lift}, for the real path of an image that may since have been moved or deleted.
   */
  public static void liftAt(String location, UUID id) throws IOException {
    if (location.startsWith("/")) {
      lift(new ImageNote(FileBackend.noteBeside(Path.of(location), SUFFIX)), id);
    }
  }
}
