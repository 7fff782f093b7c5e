package io.flashfleet.storage.nbd;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.nbd.Call.Outcome;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * One connection to a server. Any thread sends; one runs {@link #readReplies}, and only that one
 * settles a call that was sent, so a settled call's buffer is never touched again.
 */
final class Session {
  private static final int OUTPUT_BYTES = 128 << 10;

  private final Wire wire;
  private final Consumer<Command> onChanged;
  private final Map<Long, Call> pending = new ConcurrentHashMap<>();
  private final AtomicReference<@Nullable IOException> cause = new AtomicReference<>();
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();
  private final Lock sending = new ReentrantLock();

  @GuardedBy("sending")
  private final ByteBuffer output = ByteBuffer.allocateDirect(OUTPUT_BYTES);

  @GuardedBy("sending")
  private long nextCookie;

  private boolean hasFailedFlush;

  @GuardedBy("pending")
  private boolean isOverdue;

  /** {@code onChanged} gets each write or zeroing that succeeded, before its caller returns. */
  Session(Wire wire, Consumer<Command> onChanged) {
    this.wire = wire;
    this.onChanged = onChanged;
  }

  /** Sends commands together. Every call that this returns will be settled. */
  List<Call> send(List<Command> commands) {
    List<Call> calls = commands.stream().map(Call::new).toList();
    sending.lock();
    try {
      if (register(calls)) {
        for (Command command : commands) {
          append(command, nextCookie++);
        }
        drainOutput();
      }
    } catch (IOException e) {
      abort(e);
    } finally {
      sending.unlock();
    }
    return calls;
  }

  void readReplies() {
    ReplyReader reader = new ReplyReader(wire, pending);
    try {
      while (!isFinished()) {
        settle(requireNonNull(pending.remove(reader.readReply())));
      }
    } catch (IOException e) {
      abort(e);
    } finally {
      abort(new IOException("the connection broke"));
      synchronized (pending) {
        pending.values().forEach(call -> call.settle(Outcome.LOST));
        pending.clear();
      }
      ended.complete(true);
    }
  }

  /** Why the session takes no more commands, or null while it does. */
  @Nullable IOException cause() {
    return cause.get();
  }

  /** Closes the connection, and first sends NBD_CMD_DISC if that needs no waiting. */
  void disconnect(IOException why) {
    cause.compareAndSet(null, why);
    if (isFinished() && sending.tryLock()) {
      try {
        append(Command.DISCONNECT, 0);
        drainOutput();
      } catch (IOException e) {
        abort(e);
      } finally {
        sending.unlock();
      }
    }
    wire.close();
  }

  /**
   * Gives up on a server that is too slow, but never while a write is pending. It could carry that
   * out at any later time, over whatever a new session had written and flushed by then.
   */
  void abortIfSlowerThan(Duration limit) {
    long nowNs = System.nanoTime();
    synchronized (pending) {
      if (pending.values().stream().anyMatch(call -> nowNs - call.startedNs > limit.toNanos())) {
        isOverdue = true;
        retire(new SocketTimeoutException("no answer in " + limit.toSeconds() + " s"));
      }
      if (!isOverdue || pending.values().stream().anyMatch(call -> call.command.isChange())) {
        return;
      }
    }
    wire.close();
  }

  void awaitEnd() {
    ended.join();
  }

  boolean endsWithin(Duration limit) {
    return ended.copy().completeOnTimeout(false, limit.toNanos(), TimeUnit.NANOSECONDS).join();
  }

  /** Takes no more commands. The reader ends once those in flight have their replies. */
  private void retire(IOException why) {
    cause.compareAndSet(null, why);
  }

  private void abort(IOException why) {
    cause.compareAndSet(null, why);
    wire.close();
  }

  private boolean isFinished() {
    synchronized (pending) {
      return cause.get() != null && pending.isEmpty();
    }
  }

  @GuardedBy("sending")
  private boolean register(List<Call> calls) {
    synchronized (pending) {
      if (cause.get() != null) {
        calls.forEach(call -> call.settle(Outcome.LOST));
        return false;
      }
      for (int i = 0; i < calls.size(); i++) {
        pending.put(nextCookie + i, calls.get(i));
      }
      return true;
    }
  }

  private void settle(Call call) {
    if (call.error == Protocol.ESHUTDOWN) {
      retire(new IOException("the server is shutting down"));
      call.settle(Outcome.LOST);
      return;
    }
    if (call.command.type() == Protocol.CMD_FLUSH && (call.error != 0 || hasFailedFlush)) {
      // The server may have dropped the writes that it failed to flush. Only a new session, which
      // resends them, can make them durable.
      hasFailedFlush = true;
      retire(new IOException("a flush failed"));
      call.settle(call.error == 0 ? Outcome.LOST : Outcome.REFUSED);
      return;
    }
    if (call.error == 0 && call.command.isChange()) {
      onChanged.accept(call.command);
    }
    call.settle(call.error == 0 ? Outcome.DONE : Outcome.REFUSED);
  }

  @GuardedBy("sending")
  private void append(Command command, long cookie) throws IOException {
    if (output.remaining() < Protocol.REQUEST_BYTES) {
      drainOutput();
    }
    output.putInt(Protocol.REQUEST_MAGIC).putShort((short) command.flags());
    output.putShort((short) command.type()).putLong(cookie);
    output.putLong(command.offset()).putInt(command.length());
    for (int done = 0; command.type() == Protocol.CMD_WRITE && done < command.length(); ) {
      if (!output.hasRemaining()) {
        drainOutput();
      }
      int part = Math.min(command.length() - done, output.remaining());
      MemorySegment.copy(command.data(), done, MemorySegment.ofBuffer(output), 0, part);
      output.position(output.position() + part);
      done += part;
    }
  }

  @GuardedBy("sending")
  private void drainOutput() throws IOException {
    try {
      wire.write(output.flip());
    } finally {
      output.clear();
    }
  }
}
