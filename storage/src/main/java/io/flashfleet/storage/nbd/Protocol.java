package io.flashfleet.storage.nbd;

import io.flashfleet.storage.StorageException.Kind;

/**
 * The numbers of the NBD protocol. Everything on the wire is big-endian.
 *
 * <pre>
 * option        0 magic | 8 option | 12 length | 16 data
 * option reply  0 magic | 8 option | 12 type | 16 length | 20 data
 * request       0 magic | 4 flags | 6 command | 8 cookie | 16 offset | 24 length | 28 data
 * simple reply  0 magic | 4 error | 8 cookie | 16 data
 * reply chunk   0 magic | 4 flags | 6 type | 8 cookie | 16 length | 20 data
 * </pre>
 */
final class Protocol {
  static final long GREETING_MAGIC = 0x4e42444d41474943L;
  static final long OPTION_MAGIC = 0x49484156454f5054L;
  static final long OPTION_REPLY_MAGIC = 0x3e889045565a9L;
  static final int REQUEST_MAGIC = 0x25609513;
  static final int SIMPLE_REPLY_MAGIC = 0x67446698;
  static final int CHUNK_MAGIC = 0x668e33ef;

  static final int OPTION_BYTES = 16;
  static final int OPTION_REPLY_BYTES = 20;
  static final int REQUEST_BYTES = 28;
  static final int SIMPLE_REPLY_BYTES = 16;
  static final int CHUNK_BYTES = 20;
  static final int EXPORT_PADDING_BYTES = 124;
  static final int MAX_NAME_BYTES = 4096;
  static final int MAX_PAYLOAD_BYTES = 32 << 20;

  static final int FIXED_NEWSTYLE = 1;
  static final int NO_ZEROES = 2;

  static final int OPT_EXPORT_NAME = 1;
  static final int OPT_ABORT = 2;
  static final int OPT_LIST = 3;
  static final int OPT_INFO = 6;
  static final int OPT_GO = 7;
  static final int OPT_STRUCTURED_REPLY = 8;
  static final int OPT_LIST_META_CONTEXT = 9;
  static final int OPT_SET_META_CONTEXT = 10;

  static final int REP_ACK = 1;
  static final int REP_SERVER = 2;
  static final int REP_INFO = 3;
  static final int REP_META_CONTEXT = 4;
  static final int REP_ERR_UNSUP = 0x80000001;
  static final int REP_ERR_POLICY = 0x80000002;
  static final int REP_ERR_INVALID = 0x80000003;
  static final int REP_ERR_TLS_REQD = 0x80000005;
  static final int REP_ERR_UNKNOWN = 0x80000006;
  static final int REP_ERR_TOO_BIG = 0x80000009;

  static final short INFO_EXPORT = 0;
  static final short INFO_BLOCK_SIZE = 3;

  static final int HAS_FLAGS = 1;
  static final int READ_ONLY = 1 << 1;
  static final int SEND_FLUSH = 1 << 2;
  static final int SEND_FUA = 1 << 3;
  static final int SEND_TRIM = 1 << 5;
  static final int SEND_WRITE_ZEROES = 1 << 6;
  static final int SEND_DF = 1 << 7;
  static final int CAN_MULTI_CONN = 1 << 8;
  static final int SEND_CACHE = 1 << 10;
  static final int SEND_FAST_ZERO = 1 << 11;

  static final int CMD_READ = 0;
  static final int CMD_WRITE = 1;
  static final int CMD_DISC = 2;
  static final int CMD_FLUSH = 3;
  static final int CMD_TRIM = 4;
  static final int CMD_CACHE = 5;
  static final int CMD_WRITE_ZEROES = 6;
  static final int CMD_BLOCK_STATUS = 7;

  static final int FLAG_FUA = 1;
  static final int FLAG_NO_HOLE = 1 << 1;
  static final int FLAG_DF = 1 << 2;
  static final int FLAG_REQ_ONE = 1 << 3;
  static final int FLAG_FAST_ZERO = 1 << 4;

  static final short CHUNK_DONE = 1;
  static final short CHUNK_NONE = 0;
  static final short CHUNK_DATA = 1;
  static final short CHUNK_HOLE = 2;
  static final short CHUNK_BLOCK_STATUS = 5;
  static final short CHUNK_ERROR = (short) 0x8001;

  static final String ALLOCATION_CONTEXT = "base:allocation";
  static final int STATE_HOLE = 1;
  static final int STATE_ZERO = 2;

  static final int EPERM = 1;
  static final int EIO = 5;
  static final int EINVAL = 22;
  static final int ENOSPC = 28;
  static final int ENOTSUP = 95;
  static final int ESHUTDOWN = 108;

  private Protocol() {}

  static int errorFor(Kind kind) {
    return switch (kind) {
      case NO_SPACE -> ENOSPC;
      case INVALID -> EINVAL;
      case NOT_PERMITTED -> EPERM;
      default -> EIO;
    };
  }

  static Kind kindOf(int error) {
    return switch (error) {
      case ENOSPC -> Kind.NO_SPACE;
      case EPERM -> Kind.NOT_PERMITTED;
      case ENOTSUP -> Kind.UNSUPPORTED;
      default -> Kind.IO;
    };
  }

  static String nameOf(int error) {
    return switch (error) {
      case EPERM -> "EPERM";
      case EIO -> "EIO";
      case EINVAL -> "EINVAL";
      case ENOSPC -> "ENOSPC";
      case ENOTSUP -> "ENOTSUP";
      default -> Integer.toUnsignedString(error);
    };
  }

  /** Makes a peer's text safe to put in a log or a message. */
  static String printable(String text) {
    String start = text.length() > 200 ? text.substring(0, 200) + "..." : text;
    return start.replaceAll("\\p{Cc}", "?");
  }
}
