package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.util.Arrays;
import java.util.concurrent.atomic.LongAdder;

/** Fetches the blocks of one move, counts them, and charges the move's and the host's limits. */
public final class Traffic {
  /** The most blocks in one fetch. */
  public static final int MAX_BATCH_BLOCKS = 4096;

  // More and smaller batches would cost more wake-ups, which delay the other disks' requests.
  private static final int BATCHES_A_SECOND = 10;
  private static final int UNLIMITED_BATCH_BLOCKS = 1024;

  /** Takes the chunks of a fetch. */
  interface Sink {
    void accept(Chunk chunk) throws IOException;
  }

  private final Peer.Directory peers;
  private final RateLimit own;
  private final RateLimit host;
  private final LongAdder backgroundBytes = new LongAdder();
  private final LongAdder onDemandBytes = new LongAdder();

  public Traffic(Peer.Directory peers, RateLimit own, RateLimit host) {
    this.peers = peers;
    this.own = own;
    this.host = host;
  }

  public RateLimit limit() {
    return own;
  }

  public boolean isLimited() {
    return own.rate() != 0 || host.rate() != 0;
  }

  public long backgroundBytes() {
    return backgroundBytes.sum();
  }

  public long onDemandBytes() {
    return onDemandBytes.sum();
  }

  Peer peer(LoanedSectors lender) {
    return peers.find(lender.getMove().getAgent(), lender.getAddress());
  }

  /** Returns true if a fetch may start now. Otherwise waits a little, and returns false. */
  boolean awaitTurn(boolean onDemand) {
    return own.awaitTurn(onDemand) && host.awaitTurn(onDemand);
  }

  /** A batch small enough to keep the traffic smooth at the present rate. */
  int batchBlocks() {
    return isLimited()
        ? Math.min(batchBlocks(own.rate()), batchBlocks(host.rate()))
        : UNLIMITED_BATCH_BLOCKS;
  }

  /** The most blocks that may travel at once under a limit, or under none. */
  public static int batchBlocks(long rate) {
    return rate == 0
        ? MAX_BATCH_BLOCKS
        : Math.clamp(rate / BATCHES_A_SECOND / BLOCK_BYTES, 1, MAX_BATCH_BLOCKS);
  }

  void fetch(LoanedSectors lender, long[] blocks, boolean onDemand, Sink sink) throws IOException {
    FetchRequest.Builder request =
        FetchRequest.newBuilder().setMove(lender.getMove()).setOnDemand(onDemand);
    Arrays.stream(blocks).forEach(request::addBlocks);
    try (Peer.Chunks chunks = peer(lender).fetch(request.build())) {
      int next = 0;
      for (BlockChunk message = chunks.next(); message != null; message = chunks.next()) {
        long bytes = message.getData().size();
        own.charge(bytes, onDemand);
        host.charge(bytes, onDemand);
        (onDemand ? onDemandBytes : backgroundBytes).add(bytes);
        Chunk chunk = Chunk.decode(message);
        for (long block : chunk.blocks()) {
          while (next < blocks.length && blocks[next] != block) {
            next++;
          }
          if (next++ >= blocks.length) {
            throw new LinkException("another agent sent a block that was not asked for", null);
          }
        }
        sink.accept(chunk);
      }
    }
  }
}
