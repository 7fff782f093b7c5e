package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Carries commands to one export, over as many sessions as it takes.
 *
 * <p>A server that restarts may forget writes that it had acknowledged but not flushed, and a flush
 * on the new connection would succeed all the same. So those writes are kept, and sent again before
 * a new session is used for anything else.
 */
final class ReconnectingSession {
  private static final Logger LOG = LoggerFactory.getLogger(ReconnectingSession.class);
  private static final long RETRY_NS = Duration.ofMillis(100).toNanos();

  final RemoteExport export;

  private final NbdUri uri;
  private final boolean writable;
  private final Connector.Timeouts timeouts;
  private final UnflushedWrites unflushed = new UnflushedWrites();
  private final Lock reconnecting = new ReentrantLock();

  @GuardedBy("reconnecting")
  private @Nullable Long outageStartNs;

  private volatile Session session;
  private volatile boolean isClosed;
  private volatile boolean isResized;

  ReconnectingSession(NbdUri uri, boolean writable, Connector.Timeouts timeouts)
      throws IOException {
    this.uri = uri;
    this.writable = writable;
    this.timeouts = timeouts;
    try {
      Connector.Connected connected = Connector.connect(uri, timeouts, unflushed::add);
      export = connected.export();
      session = connected.session();
    } catch (IOException e) {
      throw unreachable(StorageException.kindOf(e), e);
    }
  }

  /** Runs commands side by side, in any order. Whatever happens, none is in flight afterwards. */
  List<Call> run(List<Command> commands) throws IOException {
    if (unflushed.isFull() && commands.stream().anyMatch(Command::isChange)) {
      flush();
    }
    // A socket channel closes itself when it meets an interrupted thread.
    boolean interrupted = Thread.interrupted();
    try {
      return runUntilAnswered(commands);
    } finally {
      if (interrupted) {
        Thread.currentThread().interrupt();
      }
    }
  }

  void flush() throws IOException {
    long mark = unflushed.mark();
    // A server that does not offer FLUSH is taken to have no volatile cache.
    if (writable && export.offers(Protocol.SEND_FLUSH)) {
      run(List.of(Command.FLUSH));
    }
    unflushed.forgetBefore(mark);
  }

  /** Whether the server came back with an export of another size. Such an export is not used. */
  boolean isResized() {
    return isResized;
  }

  void close() {
    isClosed = true;
    reconnecting.lock();
    try {
      if (session.cause() != null && !unflushed.isEmpty()) {
        LOG.warn("closing {} while it is unreachable: it may lack unflushed writes", uri);
      }
      session.disconnect(closed());
      session.awaitEnd();
    } finally {
      reconnecting.unlock();
    }
  }

  private List<Call> runUntilAnswered(List<Command> commands) throws IOException {
    List<Call> done = new ArrayList<>();
    List<Command> left = commands;
    Long firstLossNs = null;
    while (true) {
      Session used = usableSession();
      left = attempt(used, left, done);
      IOException cause = used.cause();
      if (left.isEmpty() || cause == null) {
        return done;
      }
      if (firstLossNs == null) {
        firstLossNs = System.nanoTime();
      } else {
        LockSupport.parkNanos(RETRY_NS);
      }
      if (cause instanceof SocketTimeoutException || isOver(firstLossNs)) {
        throw unreachable(cause);
      }
    }
  }

  /** Sends commands once. Returns those that got no answer because the connection ended. */
  private List<Command> attempt(Session used, List<Command> commands, List<Call> done)
      throws StorageException {
    List<Command> lost = new ArrayList<>();
    List<Call> calls = used.send(commands);
    calls.forEach(Call::await);
    for (Call call : calls) {
      switch (call.await()) {
        case REFUSED -> throw refusal(call);
        case LOST -> lost.add(call.command);
        case DONE -> done.add(call);
      }
    }
    return lost;
  }

  private StorageException refusal(Call call) {
    String reason = call.message.isEmpty() ? "" : ": " + call.message;
    return new StorageException(
        Protocol.kindOf(call.error),
        "cannot %s %s: the server answered with error %s%s"
            .formatted(call.command.describe(), uri, Protocol.nameOf(call.error), reason));
  }

  private Session usableSession() throws IOException {
    Session current = session;
    if (current.cause() == null) {
      return current;
    }
    try {
      if (!reconnecting.tryLock(2 * timeouts.outage().toNanos(), TimeUnit.NANOSECONDS)) {
        throw unreachable(new IOException("reconnecting takes too long"));
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw unreachable(new IOException("interrupted while reconnecting"));
    }
    try {
      return reconnectWithRetries();
    } finally {
      reconnecting.unlock();
    }
  }

  /** Retries until the outage timeout. After that, each caller makes only one attempt. */
  @GuardedBy("reconnecting")
  private Session reconnectWithRetries() throws IOException {
    for (IOException cause = session.cause(); cause != null; cause = session.cause()) {
      if (isClosed) {
        throw closed();
      }
      if (outageStartNs == null) {
        LOG.warn("lost the connection to {} ({}); reconnecting", uri, cause.getMessage());
        outageStartNs = System.nanoTime();
      }
      long startNs = outageStartNs;
      try {
        reconnect();
        outageStartNs = null;
        break;
      } catch (IOException e) {
        if (isResized || isOver(startNs)) {
          throw unreachable(e);
        }
        LockSupport.parkNanos(RETRY_NS);
      }
    }
    return session;
  }

  private void reconnect() throws IOException {
    // The old session's reader may still add to the unflushed writes until it has stopped.
    if (!session.endsWithin(timeouts.outage())) {
      throw new IOException("the server has yet to answer an earlier request");
    }
    List<List<Command>> groups = unflushed.groups();
    Resending resending = new Resending();
    Connector.Connected connected = Connector.connect(uri, timeouts, resending::changed);
    try {
      isResized = connected.export().size() != export.size();
      if (isResized || !connected.export().canStandInFor(export, writable)) {
        throw new IOException(
            "the export has grown, shrunk or lost features, so it may be another one");
      }
      for (List<Command> group : groups) {
        if (!attempt(connected.session(), group, new ArrayList<>()).isEmpty()) {
          throw new IOException("the connection broke while unflushed writes were sent again");
        }
      }
    } catch (IOException e) {
      connected.session().disconnect(e);
      throw e;
    }
    resending.isOver = true;
    session = connected.session();
    LOG.info("reconnected to {}", uri);
  }

  private boolean isOver(long outageStartNs) {
    return System.nanoTime() - outageStartNs > timeouts.outage().toNanos();
  }

  private StorageException unreachable(IOException cause) {
    return unreachable(Kind.IO, cause);
  }

  private StorageException unreachable(Kind kind, IOException cause) {
    return new StorageException(
        kind,
        "cannot reach %s: %s; check the server and the URI".formatted(uri, cause.getMessage()),
        cause);
  }

  private StorageException closed() {
    return new StorageException(Kind.SHUT_DOWN, uri + " is closed");
  }

  /** Adds to the unflushed writes only after the resending, so that none is listed twice. */
  private final class Resending {
    volatile boolean isOver;

    void changed(Command change) {
      if (isOver) {
        unflushed.add(change);
      }
    }
  }
}
