package io.flashfleet.cache.trace;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedInputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.Reader;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.Map;
import java.util.zip.GZIPInputStream;

/** Undoes what a file's first bytes announce: gzip, a byte-order mark, UTF-16. */
final class Encodings {
  private static final int BUFFER_BYTES = 1 << 16;
  private static final Map<String, String> UNREADABLE =
      Map.of(
          "425a68", "bzip2 data; unpack it first",
          "fd377a585a", "xz data; unpack it first",
          "28b52ffd", "zstd data; unpack it first",
          "504b0304", "a zip archive; unpack it first",
          "07746165", "binary blktrace output; run blkparse on it first");

  private Encodings() {}

  static BufferedInputStream decode(InputStream file) throws IOException {
    BufferedInputStream input = new BufferedInputStream(file, BUFFER_BYTES);
    if (startsWith(input, "1f8b08")) {
      input = new BufferedInputStream(new GZIPInputStream(input, BUFFER_BYTES), BUFFER_BYTES);
    }
    if (VscsiSource.recognises(peek(input, 1024))) {
      return input;
    }
    for (Map.Entry<String, String> kind : UNREADABLE.entrySet()) {
      if (startsWith(input, kind.getKey())) {
        throw new IOException("it is " + kind.getValue());
      }
    }
    if (startsWith(input, "efbbbf")) {
      input.skipNBytes(3);
    } else if (startsWith(input, "fffe") || startsWith(input, "feff")) {
      return new BufferedInputStream(new Utf8Stream(new InputStreamReader(input, UTF_16)));
    }
    return input;
  }

  static byte[] peek(BufferedInputStream input, int count) throws IOException {
    input.mark(count);
    byte[] head = input.readNBytes(count);
    input.reset();
    return head;
  }

  private static boolean startsWith(BufferedInputStream input, String hex) throws IOException {
    byte[] magic = HexFormat.of().parseHex(hex);
    return Arrays.equals(peek(input, magic.length), magic);
  }

  /** The characters of a reader, as UTF-8. */
  private static final class Utf8Stream extends InputStream {
    private final Reader reader;
    private final char[] chars = new char[4096];
    private InputStream pending = InputStream.nullInputStream();

    Utf8Stream(Reader reader) {
      this.reader = reader;
    }

    @Override
    public int read() throws IOException {
      return refill() ? pending.read() : -1;
    }

    @Override
    public int read(byte[] target, int offset, int length) throws IOException {
      return refill() ? pending.read(target, offset, length) : -1;
    }

    private boolean refill() throws IOException {
      if (pending.available() == 0) {
        int count = Math.max(reader.read(chars), 0);
        pending = new ByteArrayInputStream(new String(chars, 0, count).getBytes(UTF_8));
      }
      return pending.available() > 0;
    }

    @Override
    public void close() throws IOException {
      reader.close();
    }
  }
}
