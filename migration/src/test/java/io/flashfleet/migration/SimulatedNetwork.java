package io.flashfleet.migration;

import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.replica.ReplicaPeer;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.FetchRequest;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.BiFunction;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;

/** Carries calls between simulated hosts. It loses, corrupts, delays and repeats them. */
final class SimulatedNetwork {
  /** The calls that the protocol never repeats. */
  private static final Set<String> ONCE = Set.of("offer", "invite");

  private record Call(SimulatedHost callee, Method method, Object request) {}

  private interface Exchange {
    Object run() throws IOException;
  }

  private final World world;
  private final List<Call> sent = new ArrayList<>();
  private boolean cut;
  private boolean corruptsNextChunk;

  /** Runs while a background chunk is on its way. */
  Consumer<BlockChunk> meanwhile = _ -> {};

  /** What a callee makes of a request that arrives late. */
  BiFunction<SimulatedHost, Object, Object> lateRequest = (_, request) -> request;

  /** What a replica makes of a request. */
  UnaryOperator<Object> tampering = request -> request;

  SimulatedNetwork(World world) {
    this.world = world;
  }

  void setCut(boolean cut) {
    this.cut = cut;
  }

  void corruptNextChunk() {
    corruptsNextChunk = true;
  }

  Peer peer(Faults caller, SimulatedHost callee) {
    return (Peer)
        Proxy.newProxyInstance(
            Peer.class.getClassLoader(),
            new Class<?>[] {Peer.class},
            (_, method, arguments) -> {
              Call call = new Call(callee, method, arguments[0]);
              if (!ONCE.contains(method.getName()) && !caller.isDead()) {
                sent.add(call);
              }
              Faults answerer = callee.process;
              Object reply = exchange(caller, answerer, () -> deliver(call));
              return reply instanceof Peer.Chunks chunks
                  ? stream(caller, answerer, (FetchRequest) arguments[0], chunks)
                  : reply;
            });
  }

  ReplicaPeer replica(Faults caller, SimulatedHost callee) {
    return (ReplicaPeer)
        Proxy.newProxyInstance(
            ReplicaPeer.class.getClassLoader(),
            new Class<?>[] {ReplicaPeer.class},
            (_, method, arguments) -> {
              Call call = new Call(callee, method, tampering.apply(arguments[0]));
              if (!caller.isDead()) {
                sent.add(call);
              }
              return exchange(caller, callee.process, () -> deliver(call));
            });
  }

  private Peer.Chunks stream(
      Faults caller, Faults answerer, FetchRequest request, Peer.Chunks chunks) {
    return () -> {
      BlockChunk chunk = (BlockChunk) exchange(caller, answerer, chunks::next);
      world.digest.add("messages", chunk);
      if (chunk == null || chunk.getBlocksCount() == 0) {
        return chunk;
      }
      if (!request.getOnDemand()) {
        world.duringTransfer(() -> meanwhile.accept(chunk));
      }
      if (!corruptsNextChunk) {
        return chunk;
      }
      corruptsNextChunk = false;
      byte[] data = chunk.getData().toByteArray();
      data[7] ^= 1;
      return chunk.toBuilder().setData(ByteString.copyFrom(data)).build();
    };
  }

  private Object exchange(Faults caller, Faults answerer, Exchange exchange) throws IOException {
    travel(caller, answerer);
    try {
      return exchange.run();
    } catch (StorageException e) {
      throw e.kind() == StorageException.Kind.SHUT_DOWN ? new LinkException("unavailable", e) : e;
    } catch (UncheckedIOException e) {
      throw new LinkException("the agent failed", e);
    } finally {
      travel(caller, answerer);
    }
  }

  private void travel(Faults caller, Faults answerer) throws LinkException {
    if (!cut && !caller.isDead() && !answerer.isDead()) {
      world.protocolStep();
    }
    if (cut || caller.isDead() || answerer.isDead()) {
      throw new LinkException("cannot reach the agent", null);
    }
  }

  private Object deliver(Call call) throws IOException {
    world.digest.add("messages", call.callee, call.method.getName(), call.request);
    try {
      AgentDisks host = call.callee.host;
      boolean isPeer = call.method.getDeclaringClass() == Peer.class;
      Object reply = call.method.invoke(isPeer ? host.peer() : host.replicas(), call.request);
      world.digest.add("messages", reply instanceof MessageLite ? reply : "no message");
      return reply;
    } catch (InvocationTargetException e) {
      world.digest.add("messages", e.getCause());
      switch (e.getCause()) {
        case IOException failure -> throw failure;
        case RuntimeException failure -> throw failure;
        case Error failure -> throw failure;
        default -> throw new AssertionError(e);
      }
    } catch (IllegalAccessException e) {
      throw new AssertionError(e);
    }
  }

  /** Delivers some earlier request again, or at last. Its answer reaches nobody. */
  void deliverLate() {
    if (sent.isEmpty()) {
      return;
    }
    Call call = sent.get(world.random.nextInt(sent.size()));
    if (!call.callee.process.isDead()) {
      world.attempt(
          () -> {
            Object request = lateRequest.apply(call.callee, call.request);
            try {
              deliver(new Call(call.callee, call.method, request));
            } catch (StorageException e) {
              world.note("a late " + call.method.getName() + " is refused: " + e.getMessage());
            }
          });
    }
  }
}
