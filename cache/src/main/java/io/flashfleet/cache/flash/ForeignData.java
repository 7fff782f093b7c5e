package io.flashfleet.cache.flash;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.List;

/**
 * Keeps a mistyped path from destroying data. No list of signatures is complete, so flash counts as
 * blank only if both its ends are all zeroes; the signatures just improve the message.
 */
final class ForeignData {
  private static final int END_BYTES = 1 << 20;

  private record Signature(int offset, String magic, String description) {
    boolean isIn(byte[] start) {
      byte[] bytes = magic.getBytes(ISO_8859_1);
      return Arrays.equals(start, offset, offset + bytes.length, bytes, 0, bytes.length);
    }
  }

  private static final List<Signature> SIGNATURES =
      List.of(
          new Signature(1080, "S\357", "an ext2, ext3 or ext4 file system"),
          new Signature(0, "XFSB", "an XFS file system"),
          new Signature(65600, "_BHRfS_M", "a Btrfs file system"),
          new Signature(0, "LUKS", "an encrypted volume"),
          new Signature(512, "LABELONE", "an LVM physical volume"),
          new Signature(0, "QFI\373", "a qcow2 image"),
          new Signature(512, "EFI PART", "a GPT partition table"),
          new Signature(510, "U\252", "a partition table or a boot sector"));

  private ForeignData() {}

  static void refuse(Flash flash) throws IOException {
    byte[] start = read(flash, 0);
    byte[] end = read(flash, Math.max(0, flash.size() - END_BYTES));
    byte[] zeroes = new byte[END_BYTES];
    if (Arrays.equals(start, zeroes) && Arrays.equals(end, zeroes)) {
      return;
    }
    String found =
        SIGNATURES.stream()
            .filter(signature -> signature.isIn(start))
            .map(Signature::description)
            .findFirst()
            .orElse("data that is not a Flashfleet cache");
    throw new StorageException(
        StorageException.Kind.IN_USE,
        "it holds "
            + found
            + ", and was left untouched. If that is no longer needed, delete the file, or zero the"
            + " first and last MiB of the device");
  }

  private static byte[] read(Flash flash, long offset) throws IOException {
    byte[] bytes = new byte[END_BYTES];
    flash.readOrZeroes(offset, MemorySegment.ofArray(bytes));
    return bytes;
  }
}
