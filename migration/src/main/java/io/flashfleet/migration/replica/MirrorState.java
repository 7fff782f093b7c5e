package io.flashfleet.migration.replica;

/** What a disk's owner knows of its roster on shared storage. An event returns the next state. */
sealed interface MirrorState {
  /** The roster that the owner last wrote successfully, or else found when it opened the disk. */
  Roster roster();

  /** The states of an owner that has seen no takeover. */
  sealed interface Owned extends MirrorState {}

  /** Shared storage durably has exactly this roster. */
  record Durable(Roster roster) implements Owned {}

  /** Shared storage may have another roster or none, so the next flush must write it again. */
  record InDoubt(Roster roster) implements Owned {}

  /** The roster has been deleted, and the disk goes on without replicas. */
  record Dissolved(Roster roster) implements Owned {}

  /** The claim has shown a takeover. This lasts for ever; only {@code storage} still changes. */
  record Deposed(Owned storage) implements MirrorState {
    @Override
    public Roster roster() {
      return storage.roster();
    }
  }

  /** The state of the roster on shared storage, whether or not the owner is deposed. */
  default Owned storage() {
    return (Owned) this;
  }

  default MirrorState beginChange() {
    return moveIf(!(storage() instanceof Dissolved), new InDoubt(roster()));
  }

  default MirrorState finishWrite(Roster written) {
    return moveIf(storage() instanceof InDoubt, new Durable(written));
  }

  default MirrorState finishDelete() {
    return moveIf(storage() instanceof InDoubt, new Dissolved(roster()));
  }

  default MirrorState seeTakeover() {
    return new Deposed(storage());
  }

  private MirrorState moveIf(boolean isAllowed, Owned next) {
    if (!isAllowed) {
      throw new IllegalStateException(this + " cannot become " + next);
    }
    return this instanceof Deposed ? new Deposed(next) : next;
  }
}
