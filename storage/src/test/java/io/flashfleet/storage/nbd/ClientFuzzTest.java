package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.nbd.ScriptedPeer.bytes;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Fuzzer;
import io.flashfleet.storage.nbd.Call.Outcome;
import java.io.IOException;
import java.util.List;
import org.junit.jupiter.api.Test;

/** Whatever a server says, the client settles every call and trusts only valid answers. */
public class ClientFuzzTest {
  private static final short MORE = 0;
  private static final short DONE = Protocol.CHUNK_DONE;
  private static final byte[] HANDSHAKE =
      bytes(
          Protocol.GREETING_MAGIC,
          Protocol.OPTION_MAGIC,
          (short) 3,
          answer(Protocol.OPT_STRUCTURED_REPLY, Protocol.REP_ACK),
          answer(Protocol.OPT_SET_META_CONTEXT, Protocol.REP_META_CONTEXT, 1, "base:allocation"),
          answer(Protocol.OPT_SET_META_CONTEXT, Protocol.REP_ACK),
          answer(Protocol.OPT_GO, Protocol.REP_INFO, Protocol.INFO_EXPORT, 65536L, (short) 0x6d),
          answer(Protocol.OPT_GO, Protocol.REP_INFO, Protocol.INFO_BLOCK_SIZE, 512, 4096, 65536),
          answer(Protocol.OPT_GO, Protocol.REP_ACK));

  public static void fuzzerTestOneInput(byte[] input) {
    for (Call call : converse(input)) {
      if (call.await() == Outcome.DONE && call.command.type() == Protocol.CMD_BLOCK_STATUS) {
        List<Extent> extents = NbdClient.wholeSectors(call.extents, call.command.length());
        require(extents.stream().allMatch(each -> each.length() > 0 && each.length() % 512 == 0));
        require(extents.stream().mapToLong(Extent::length).sum() <= call.command.length());
      }
    }
  }

  @Test
  void survivesAShortCampaign() throws IOException {
    byte[] structured =
        bytes(
            HANDSHAKE,
            chunk(MORE, Protocol.CHUNK_HOLE, 0, 516L, 508),
            chunk(DONE, Protocol.CHUNK_BLOCK_STATUS, 1, 1, 1024, 3, 9000, 0),
            chunk(MORE, Protocol.CHUNK_DATA, 0, 512L, 1),
            chunk(DONE, Protocol.CHUNK_NONE, 0),
            chunk(DONE, Protocol.CHUNK_ERROR, 2, Protocol.ENOSPC, (short) 4, "full"),
            bytes(Protocol.SIMPLE_REPLY_MAGIC, 0, 3L));
    byte[] old =
        bytes(
            bytes(Protocol.GREETING_MAGIC, Protocol.OPTION_MAGIC, (short) 2, 65536L, (short) 1),
            bytes(Protocol.SIMPLE_REPLY_MAGIC, 0, 0L, new byte[512]));
    assertThat(outcomes(structured))
        .containsExactly(Outcome.DONE, Outcome.DONE, Outcome.REFUSED, Outcome.DONE);
    assertThat(outcomes(old)).startsWith(Outcome.DONE, Outcome.LOST);
    Fuzzer.run(ClientFuzzTest.class, 10_000, List.of(structured, old));
  }

  @Test
  void aReadWithGapsNeverSucceeds() {
    byte[] half = chunk(MORE, Protocol.CHUNK_HOLE, 0, 512L, 256);
    byte[] end = chunk(DONE, Protocol.CHUNK_NONE, 0);
    assertThat(outcomes(bytes(HANDSHAKE, half, end))).startsWith(Outcome.LOST);
    assertThat(outcomes(bytes(HANDSHAKE, half, half, end))).startsWith(Outcome.LOST);
  }

  @Test
  void noFlushSucceedsOnAConnectionWhereOneHasFailed() {
    byte[] failed = bytes(Protocol.SIMPLE_REPLY_MAGIC, Protocol.EIO, 0L);
    byte[] succeeded = bytes(Protocol.SIMPLE_REPLY_MAGIC, 0, 1L);
    Session session = new Session(new ScriptedPeer(bytes(failed, succeeded)).wire(), _ -> {});
    List<Call> calls = session.send(List.of(Command.FLUSH, Command.FLUSH));
    session.readReplies();
    assertThat(calls).map(Call::await).containsExactly(Outcome.REFUSED, Outcome.LOST);
  }

  private static List<Outcome> outcomes(byte[] script) {
    return converse(script).stream().map(Call::await).toList();
  }

  private static List<Call> converse(byte[] script) {
    Wire wire = new ScriptedPeer(script).wire();
    try {
      RemoteExport export = new ClientHandshake(wire, "d").negotiate();
      require(export.size() >= 0 && export.maxPayload() >= Math.max(512, export.minimumBlock()));
    } catch (IOException refused) {
      return List.of();
    }
    Session session = new Session(wire, _ -> {});
    List<Call> calls =
        session.send(
            List.of(
                new Command(Protocol.CMD_READ, 0, 512, 512, filled(512, 1)),
                Command.withoutData(Protocol.CMD_BLOCK_STATUS, 0, 0, 4096),
                new Command(Protocol.CMD_WRITE, 0, 0, 512, filled(512, 1)),
                Command.FLUSH));
    session.readReplies();
    return calls;
  }

  private static byte[] answer(int option, int type, Object... data) {
    return bytes(Protocol.OPTION_REPLY_MAGIC, option, type, bytes(data).length, bytes(data));
  }

  private static byte[] chunk(short flags, short type, long cookie, Object... data) {
    return bytes(Protocol.CHUNK_MAGIC, flags, type, cookie, bytes(data).length, bytes(data));
  }

  private static void require(boolean holds) {
    if (!holds) {
      throw new AssertionError("the client accepted an invalid answer");
    }
  }
}
