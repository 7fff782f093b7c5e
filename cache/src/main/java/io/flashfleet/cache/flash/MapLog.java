package io.flashfleet.cache.flash;

import java.nio.ByteBuffer;

/** The end of the map log, in memory until it is published. Guarded by the index lock. */
final class MapLog {
  static final int BUFFERED_PAGES = 64;

  private final ByteBuffer pages;
  private final int ringPages;
  private final long generation;
  private long firstNeededPage;
  private long firstBufferedPage;
  private long page;
  private int count;
  private long lsn;

  MapLog(int ringPages, long generation) {
    this.ringPages = ringPages;
    this.generation = generation;
    pages = ByteBuffer.allocate(Math.min(ringPages, BUFFERED_PAGES) * LogPage.BYTES);
    beginPage();
  }

  /** The number of the last record. */
  long lsn() {
    return lsn;
  }

  long page() {
    return page;
  }

  long firstBufferedPage() {
    return firstBufferedPage;
  }

  boolean needsCheckpointFor(int records) {
    return lastPageFor(records) >= firstNeededPage + ringPages;
  }

  boolean needsPublishingFor(int records) {
    return (lastPageFor(records) - firstBufferedPage) * LogPage.BYTES >= pages.capacity();
  }

  boolean isHalfFull() {
    return page - firstNeededPage >= ringPages / 2;
  }

  void append(byte type, int flags, long key, long value) {
    if (count == LogPage.MAX_RECORDS) {
      turnPage();
    }
    Records.write(pages, type, flags, key, value);
    LogPage.setCount(pages, pageStart(), ++count);
    lsn++;
  }

  /**
   * Starts a new page. The old one is never rewritten, so no torn write can damage it once synced.
   */
  void turnPage() {
    if (count > 0) {
      page++;
      beginPage();
    }
  }

  /** Copies out the buffered pages and counts them. Only the unfinished last one stays. */
  int takePages(ByteBuffer target) {
    int taken = (int) (page - firstBufferedPage) + 1;
    target.put(0, pages, 0, pages.position());
    int unfinishedBytes = pages.position() - pageStart();
    System.arraycopy(pages.array(), pageStart(), pages.array(), 0, unfinishedBytes);
    pages.position(unfinishedBytes);
    firstBufferedPage = page;
    return taken;
  }

  void forgetBefore(long firstNeededPage) {
    this.firstNeededPage = firstNeededPage;
  }

  /** The last page that so many more records could need, plus the one that a sync would start. */
  private long lastPageFor(int records) {
    return page + (count + records) / LogPage.MAX_RECORDS + 1;
  }

  private int pageStart() {
    return (int) (page - firstBufferedPage) * LogPage.BYTES;
  }

  private void beginPage() {
    count = 0;
    LogPage.begin(pages, pageStart(), generation, page, lsn);
    pages.position(pageStart() + LogPage.HEADER_BYTES);
  }
}
