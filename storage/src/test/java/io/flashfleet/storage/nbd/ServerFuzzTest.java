package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.nbd.BareClient.option;
import static io.flashfleet.storage.nbd.BareClient.request;
import static io.flashfleet.storage.nbd.ScriptedPeer.bytes;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Fuzzer;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

/** Whatever a client says, the server ends, and passes only valid ranges to the device. */
public class ServerFuzzTest {
  private static final PayloadPool PAYLOADS = new PayloadPool();

  /** The server survives a device that throws, so this one notes a bad call instead. */
  private static final class Disk implements BlockDevice {
    int calls;
    String badCall = "";

    @Override
    public long size() {
      return 256 << 10;
    }

    @Override
    public void tryServe(IoBatch batch) {
      for (int i = 0; i < batch.count(); i++) {
        check(batch.offset(i), batch.length(i));
        if (batch.offset(i) % 1024 == 0) {
          batch.markDone(i);
        }
      }
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      check(offset, target.byteSize());
      if (offset == 1536) {
        throw new IOException("a bad sector");
      }
    }

    @Override
    public void write(long offset, MemorySegment source) {
      check(offset, source.byteSize());
    }

    @Override
    public void trim(long offset, long length) {
      check(offset, length);
    }

    @Override
    public void prefetch(long offset, long length) {
      check(offset, length);
    }

    @Override
    public void flush() {}

    @Override
    public void close() {}

    private void check(long offset, long length) {
      calls++;
      if (offset < 0 || length <= 0 || length > size() - offset || (offset | length) % 512 != 0) {
        badCall = length + " bytes at " + offset;
      }
    }
  }

  public static void fuzzerTestOneInput(byte[] input) throws IOException {
    String badCall = serve(input).badCall;
    if (!badCall.isEmpty()) {
      throw new AssertionError("the device was asked for " + badCall);
    }
  }

  @Test
  void survivesAShortCampaign() throws IOException {
    byte[] context = bytes(1, "d", 1, 15, Protocol.ALLOCATION_CONTEXT);
    byte[] modern =
        bytes(
            3,
            option(Protocol.OPT_LIST, bytes()),
            option(Protocol.OPT_STRUCTURED_REPLY, bytes()),
            option(Protocol.OPT_LIST_META_CONTEXT, context),
            option(Protocol.OPT_SET_META_CONTEXT, context),
            option(Protocol.OPT_GO, bytes(1, "d", (short) 1, Protocol.INFO_BLOCK_SIZE)));
    byte[] old = bytes(0, option(Protocol.OPT_EXPORT_NAME, bytes("d")));
    byte[] requests =
        bytes(
            request(Protocol.CMD_READ, 0, 1, 0, 4096),
            request(Protocol.CMD_READ, 0, 2, 1536, 512),
            request(Protocol.CMD_READ, 0, 3, 0, 256 << 10),
            request(Protocol.CMD_BLOCK_STATUS, Protocol.FLAG_REQ_ONE, 4, 0, 8192),
            request(Protocol.CMD_TRIM, 0, 5, 0, 512),
            request(Protocol.CMD_WRITE_ZEROES, Protocol.FLAG_NO_HOLE, 6, 0, 512),
            request(Protocol.CMD_CACHE, 0, 7, 0, 512),
            request(Protocol.CMD_FLUSH, 0, 8, 0, 0),
            request(Protocol.CMD_WRITE, Protocol.FLAG_FUA, 9, 512, 512),
            new byte[512],
            request(Protocol.CMD_DISC, 0, 10, 0, 0));
    List<byte[]> seeds = List.of(bytes(modern, requests), bytes(old, requests));
    for (byte[] seed : seeds) {
      assertThat(serve(seed).calls).as("calls that a seed reaches").isEqualTo(9);
    }
    Fuzzer.run(ServerFuzzTest.class, 20_000, seeds);
  }

  private static Disk serve(byte[] input) throws IOException {
    Disk disk = new Disk();
    Export export =
        new Export("d", disk, true, new Workers(Runnable::run).newLane(), PAYLOADS.newAccount());
    NbdServer.serve(
        new Connection(new ScriptedPeer(input).wire()), Map.of("d", export), new LogThrottle());
    return disk;
  }
}
