package io.flashfleet.storage.nbd;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/**
 * Cuts one caller's transfers into commands that the server accepts, and runs them a window at a
 * time. The transfers are aligned to the server's blocks, except that one may overhang the end of
 * an export that is not a whole number of sectors.
 */
final class Pipeline {
  private static final int WINDOW_COMMANDS = 64;
  private static final int WINDOW_BYTES = 4 << 20;
  private static final int MAX_ZERO_BYTES = 256 << 20;
  private static final Thread ANOTHER_THREAD = Thread.ofPlatform().unstarted(() -> {});

  private final ReconnectingSession session;
  private final RemoteExport export;
  private final List<Command> window = new ArrayList<>();
  private final List<Runnable> deliveries = new ArrayList<>();
  private long windowBytes;

  Pipeline(ReconnectingSession session) {
    this.session = session;
    export = session.export;
  }

  Pipeline read(long offset, MemorySegment target) throws IOException {
    long length = within(offset, target.byteSize());
    target.asSlice(length).fill((byte) 0);
    for (long done = 0; done < length; done += export.maxPayload()) {
      MemorySegment part = target.asSlice(done, Math.min(length - done, export.maxPayload()));
      boolean isConfined = !part.isAccessibleBy(ANOTHER_THREAD);
      MemorySegment shared = isConfined ? sameSize(part) : part;
      if (isConfined) {
        deliveries.add(() -> part.copyFrom(shared));
      }
      add(new Command(Protocol.CMD_READ, 0, offset + done, (int) part.byteSize(), shared));
    }
    return this;
  }

  Pipeline write(long offset, MemorySegment source) throws IOException {
    long length = within(offset, source.byteSize());
    MemorySegment overhang = source.asSlice(length);
    if (overhang.mismatch(sameSize(overhang)) >= 0) {
      throw new StorageException(
          StorageException.Kind.NO_SPACE,
          "the export ends within a sector, at " + export.size() + "; pad it to a multiple of 512");
    }
    for (long done = 0; done < length; done += export.maxPayload()) {
      MemorySegment part = source.asSlice(done, Math.min(length - done, export.maxPayload()));
      MemorySegment copy = sameSize(part).copyFrom(part);
      add(new Command(Protocol.CMD_WRITE, 0, offset + done, (int) copy.byteSize(), copy));
    }
    return this;
  }

  Pipeline zero(long offset, long bytes, int flags) throws IOException {
    long length = within(offset, bytes);

    for (long done = 0; done < length; done += MAX_ZERO_BYTES) {
      int part = (int) Math.min(length - done, MAX_ZERO_BYTES);
      add(Command.withoutData(Protocol.CMD_WRITE_ZEROES, flags, offset + done, part));
    }
    return this;
  }

  void finish() throws IOException {
    if (!window.isEmpty()) {
      session.run(window);
      deliveries.forEach(Runnable::run);
      window.clear();
      deliveries.clear();
      windowBytes = 0;
    }
  }

  private void add(Command command) throws IOException {
    window.add(command);
    windowBytes += command.length();
    if (window.size() == WINDOW_COMMANDS || windowBytes >= WINDOW_BYTES) {
      finish();
    }
  }

  private long within(long offset, long length) {
    return Math.clamp(export.size() - offset, 0, length);
  }

  private static MemorySegment sameSize(MemorySegment model) {
    return MemorySegment.ofArray(new byte[(int) model.byteSize()]);
  }
}
