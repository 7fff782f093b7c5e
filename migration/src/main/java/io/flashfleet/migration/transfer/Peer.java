package io.flashfleet.migration.transfer;

import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.Expectation;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.HotBlocks;
import io.flashfleet.v1.InviteRequest;
import io.flashfleet.v1.ListHotRequest;
import io.flashfleet.v1.MoveRef;
import io.flashfleet.v1.MoveStanding;
import io.flashfleet.v1.OfferReply;
import io.flashfleet.v1.OfferRequest;
import io.flashfleet.v1.PaceRequest;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * An agent, as other agents see it. The calls are those of peer.proto, which describes them. Any
 * may throw {@link LinkException}; other failures are the agent's own answer.
 */
public interface Peer {
  /** Finds agents. */
  interface Directory {
    Peer find(String name, String lastKnownAddress);
  }

  /** Chunks that are produced as they are taken. */
  interface Chunks extends AutoCloseable {
    /** Returns null at the end. The data of a chunk is valid only until the next call. */
    @Nullable BlockChunk next() throws IOException;

    @Override
    default void close() {}
  }

  OfferReply offer(OfferRequest request) throws IOException;

  MoveStanding inquire(MoveRef move) throws IOException;

  MoveStanding withdraw(MoveRef move) throws IOException;

  ForwardReply forward(ForwardRequest request) throws IOException;

  Handover grant(GrantRequest request) throws IOException;

  HotBlocks listHot(ListHotRequest request) throws IOException;

  Chunks fetch(FetchRequest request) throws IOException;

  void free(FreeRequest request) throws IOException;

  void settle(MoveRef move) throws IOException;

  void invite(InviteRequest request) throws IOException;

  Expectation check(MoveRef move) throws IOException;

  void take(MoveRef move) throws IOException;

  void pace(PaceRequest request) throws IOException;
}
