package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import org.jspecify.annotations.Nullable;

/** What a handshake agreed, and so which requests are valid. */
record NegotiatedOptions(Export export, boolean isStructured, boolean hasBlockStatus) {
  static final int ALLOCATION_CONTEXT_ID = 1;

  /** Returns what is wrong with a request, or null. */
  @Nullable StorageException validate(int command, int flags, long offset, long length) {
    if (command > Protocol.CMD_BLOCK_STATUS) {
      return invalid("command " + command + " is not supported");
    }
    if ((flags & ~allowedFlags(command)) != 0) {
      return invalid("command " + command + " does not take the flags " + flags);
    }
    if (command == Protocol.CMD_FLUSH) {
      return null;
    }
    if (command == Protocol.CMD_BLOCK_STATUS && !hasBlockStatus) {
      return invalid("block status needs the context " + Protocol.ALLOCATION_CONTEXT);
    }
    boolean stores = command == Protocol.CMD_WRITE || command == Protocol.CMD_WRITE_ZEROES;
    if ((stores || command == Protocol.CMD_TRIM) && export.device.isReadOnly()) {
      return new StorageException(Kind.NOT_PERMITTED, "the disk is read-only");
    }
    if (command <= Protocol.CMD_WRITE && length > Protocol.MAX_PAYLOAD_BYTES) {
      return invalid(range(offset, length) + " exceed the limit of 32 MiB for one request");
    }
    long size = export.device.size();
    if (offset < 0 || offset > size - length) {
      return new StorageException(
          stores ? Kind.NO_SPACE : Kind.INVALID,
          range(offset, length) + " pass the end of the disk, which is at " + size);
    }
    if (length == 0 || (offset | length) % SECTOR_BYTES != 0) {
      return invalid(range(offset, length) + " are not a range of whole 512-byte sectors");
    }
    return null;
  }

  private int allowedFlags(int command) {
    return Protocol.FLAG_FUA
        | switch (command) {
          case Protocol.CMD_READ -> isStructured ? Protocol.FLAG_DF : 0;
          case Protocol.CMD_WRITE_ZEROES -> Protocol.FLAG_NO_HOLE;
          case Protocol.CMD_BLOCK_STATUS -> Protocol.FLAG_REQ_ONE;
          default -> 0;
        };
  }

  private static String range(long offset, long length) {
    return length + " bytes at offset " + Long.toUnsignedString(offset);
  }

  private static StorageException invalid(String message) {
    return new StorageException(Kind.INVALID, message);
  }
}
