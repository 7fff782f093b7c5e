package io.flashfleet.cache.trace;

/** The request that a file is at. One instance is refilled, so reading allocates nothing. */
final class Request {
  private static final long MAX_END_BYTES = 1L << 50;
  private static final long MAX_LENGTH_BYTES = 1L << 30;

  /** May overflow for times counted from 1601, so only differences between requests are used. */
  long timeNs;

  /** Empty in formats that hold one disk. */
  String volume = "";

  boolean write;
  long offset;
  long length;

  /** Sets the range from numbers that are not negative, each with its unit in bytes. */
  void setRange(long address, int addressUnit, long count, int countUnit) throws BadRow {
    if (count > MAX_LENGTH_BYTES / countUnit) {
      throw new BadRow("the length " + count + " is over the limit of 1 GiB a request");
    }
    length = count * countUnit;
    if (address > (MAX_END_BYTES - length) / addressUnit) {
      throw new BadRow("the address " + address + " is past the limit of 1 PiB a disk");
    }
    offset = address * addressUnit;
  }
}
