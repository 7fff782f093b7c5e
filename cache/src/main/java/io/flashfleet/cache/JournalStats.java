package io.flashfleet.cache;

/**
 * What a disk's journals have cost and saved since it was attached, its journal device included.
 *
 * @param found how many file systems have a journal that is known now
 * @param writtenBytes what the guest wrote to them
 * @param backendWrittenBytes how much of that was written to shared storage
 * @param savedFlashBytes in-place updates that took a journal block's slot and no flash write
 */
public record JournalStats(
    int found, long writtenBytes, long backendWrittenBytes, long savedFlashBytes) {
  public static final JournalStats NONE = new JournalStats(0, 0, 0, 0);
}
