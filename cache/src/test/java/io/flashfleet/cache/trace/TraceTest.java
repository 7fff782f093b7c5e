package io.flashfleet.cache.trace;

import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.Tools;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import java.util.zip.GZIPOutputStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

class TraceTest {
  private static final List<String> EXPECTED =
      List.of("0 disk0 write 4096+8192", "2000000000 disk0 read 512+1024");
  private static final String MSR =
      "128166385360000000,web,0,Write,4096,8192,17\n128166385380000000,web,0,Read,512,1024,9\n";
  private static final String SYSTOR =
      "Timestamp,Response,IOType,LUN,Offset,Size\n"
          + "1456095145.25,0.0008,W,0,4096,8192\n1456095147.250,,R,0,512,1024\n";
  private static final String BLKPARSE =
      """
        8,16   3        4     0.000011950  3645  I  WS 8 + 16 [java]
        8,16   3        5     0.500000000  3645  D  WS 8 + 16 [Web Content]
        8,16   3        0     0.600000000     0  m   N cfq3645 complete
        8,16   3        6     0.700000000  3645  D FWS [java]
        8,16   3        7     0.800000000  3645  D   D 64 + 2048 [fstrim]
        8,16   3        8     2.500000000  3645  D  RA 1 + 2 [java]
      CPU0 (8,16):
       Reads Queued:           0,        0KiB
      """;

  @TempDir Path directory;

  static Stream<String> encodings() {
    return Stream.of(
        MSR,
        SYSTOR,
        BLKPARSE,
        "version,time,op,size,lbn\n1,5000000,2a,8192,8\n1,6000000,35,0,0\n1,7000000,28,1024,1\n",
        "1,5000000,8A,8192,8\n1,7000000,88,1024,1\n",
        "10.5 0 8 16 0\n2010.500 0 1 2 1\n",
        "7 0 8 16 0\n2000000007 0 1 2 1",
        "0,8,8192,W,0.5\n0,1,1024,r,2.5,extra\n",
        "1538323200,8,16,1,1058\n1538323202,1,2,0,1058\n",
        "fio version 2 iolog\nf add\nf write 4096 8192\nf wait 2000000 0\nf read 512 1024\n",
        "fio version 3 iolog\n1 f open\n5 f write 4096 8192\n9 f trim 0 512\n2000005 f read 512 1024",
        MSR.replace("\n", "\r\n"),
        MSR.replace("\n", "\r"),
        MSR.replaceFirst("web", "WEB"),
        MSR.replace(",", " ; "),
        "\uFEFF" + MSR.replace(",", "\t"),
        "Trace of the web server\n# comment\n\n,,,\n" + MSR.replace("web", "\"web\""),
        "Size,Offset,Note,LUN,IOType,Response,Timestamp\n8192,4096,x,0,W,1,1\n1024,512,y,0,R,1,3\n");
  }

  @ParameterizedTest
  @MethodSource("encodings")
  void everyEncodingOfTheSameRequestsReadsAlike(String text) throws IOException {
    assertThat(read(file(text))).isEqualTo(EXPECTED);
    assertThat(read(file(gzip(text.getBytes(UTF_8))))).isEqualTo(EXPECTED);
  }

  @Test
  void readsUtf16() throws IOException {
    assertThat(read(file(("\uFEFF" + SYSTOR).getBytes(UTF_16LE)))).isEqualTo(EXPECTED);
  }

  @Test
  void readsBothVersionsOfVscsi() throws IOException {
    ByteBuffer first = ByteBuffer.allocate(64).order(ByteOrder.LITTLE_ENDIAN);
    first.putInt(1).putInt(8192).putInt(1).putInt(0x0100002a).putLong(8).putLong(5);
    first.putInt(2).putInt(1024).putInt(1).putInt(0x01000028).putLong(1).putLong(2_000_005);
    ByteBuffer second = ByteBuffer.allocate(80).order(ByteOrder.LITTLE_ENDIAN);
    second.putInt(0x0200002a).putInt(1).putInt(8192).putInt(1).putLong(8).putLong(5).putLong(9);
    second.putInt(0x02000028).putInt(2).putInt(1024).putInt(1).putLong(1).putLong(2_000_005);
    assertThat(read(file(first.array()))).isEqualTo(EXPECTED);
    assertThat(read(file(second.array()))).isEqualTo(EXPECTED);
    assertThatThrownBy(() -> read(file(Arrays.copyOf(first.array(), 50))))
        .hasMessageContaining("record 2: the file ends");
  }

  @Test
  void readsWhatFioWrites() throws IOException {
    Path log = directory.resolve("iolog");
    Tools.run(
        "fio",
        "--name=x",
        "--ioengine=null",
        "--size=64k",
        "--bs=16k",
        "--rw=write",
        "--write_iolog=" + log);
    assertThat(read(log)).hasSize(4).last().asString().endsWith("write 49152+16384");
  }

  @Test
  void aBadRowIsReportedWithItsLine() {
    assertRefused(MSR + "1.28166E+17,web,0,Read,0,512,1\n", "line 3: the time is '1.28166E+17'");
    assertRefused("1,web,0,Erase,0,512,1\n" + MSR, "line 1: the operation is 'Erase'");
    assertRefused(MSR + "\r\n1,web,0,Read,-512,512,1\n", "line 4: the offset is '-512'");
    assertRefused(MSR + "1,web,0,Read,1,024,512,1\n", "line 3: expected 7 fields");
    assertRefused(MSR + "1,web,0,Read,0,99999999999,1\n", "line 3: the length");
    assertRefused(MSR + "1,web,0,Read,9223372036854775807,512,1\n", "line 3: the address");
    assertRefused(MSR + "1,web,0,Read,18446744073709551617,512,1\n", "line 3: the offset");
    assertRefused(MSR + "#DIV/0!,web,0,Read,0,512,1\n", "line 3: the time is '#DIV/0!'");
    assertRefused(MSR + "1,web.,0,Read,0,512,1\n", "line 3: the host is 'web.'");
    assertRefused("1.28E+17,web,0,Read,0,512,1\n", "as msr, line 1: the time is '1.28E+17'");
    assertRefused(MSR + "Total\n", "line 3: expected 7 fields");
    assertRefused(MSR + "9".repeat(100_000), "line 3: the line is over");
    assertRefused(BLKPARSE + "8,16 3 9 3.0 1 D R 5 +", "line 9: the event is cut short");
  }

  @Test
  void whatIsNoTraceIsRefusedByName() throws IOException {
    assertRefused("", "it is empty");
    assertRefused("BZh91AY", "bzip2");
    assertRefused("Dear diary\n", "give --format");
    assertRefused("5;8;1;1;0\n", "could be any of [disksim, tencent]");
    assertRefused("8,16 3 9 3.0 1 Q R 5 + 8 [a]\n", "--blkparse-event Q");
    byte[] packed = gzip(MSR.repeat(5000).getBytes(UTF_8));
    assertThatThrownBy(() -> read(file(Arrays.copyOf(packed, packed.length - 20))))
        .hasMessageContaining("cut short");
  }

  @Test
  void damageIsReadOrReportedButNeverCrashes() throws IOException {
    SplittableRandom random = new SplittableRandom(1);
    for (String text : encodings().toList()) {
      for (int i = 0; i < 20; i++) {
        byte[] bytes = text.getBytes(UTF_8);
        bytes[random.nextInt(bytes.length)] = (byte) " ,\n\"9.x\0".charAt(random.nextInt(8));
        try {
          assertThat(read(file(bytes))).isNotEmpty();
        } catch (TraceException e) {
          assertThat(e).hasMessageContaining(directory.toString());
        }
      }
    }
  }

  @Test
  void filesAreMergedByTimeAndEachVolumeIsADisk() throws IOException {
    Path other = file("100,0,1,0,7\n101,0,1,0,8\n103,0,1,0,7\n");
    assertThat(read(TraceOptions.DEFAULTS, file(MSR), other))
        .map(request -> request.substring(0, request.indexOf("disk") + 5))
        .containsExactly(
            "0 disk0", "0 disk1", "1000000000 disk2", "2000000000 disk0", "3000000000 disk1");
  }

  @Test
  void theClockNeitherFallsNorLeaps() throws IOException {
    Path path =
        file("0,0,512,R,5\n0,0,512,R,4\n0,0,512,R,1266874889.7\n0,0,512,R,6\n0,0,512,R,7\n");
    assertThat(read(path))
        .map(request -> request.split(" ")[0])
        .containsExactly("0", "0", "0", "0", "1000000000");
  }

  @Test
  void aWrongTimeUnitIsRefusedBeforeTheClockOverflows() {
    StringBuilder rows = new StringBuilder();
    for (long row = 0; row < 4000; row++) {
      rows.append("0,0,512,R,").append(row * 2_500_000).append('\n');
    }

    assertRefused(rows.toString(), "line 1264: the trace has lasted 100 years; check --time-unit");
  }

  @Test
  void optionsSettleWhatIsAmbiguous() throws IOException {
    TraceOptions options = new TraceOptions(TraceFormat.DISKSIM, TimeUnit.MICROSECONDS, 4096, 'D');
    assertThat(read(options, file("5;8;1;1;0\n7;8;2;1;1\n")))
        .containsExactly("0 disk0 write 4096+4096", "2000 disk0 read 8192+4096");
  }

  private void assertRefused(String text, String message) {
    assertThatThrownBy(() -> read(file(text)))
        .isInstanceOf(TraceException.class)
        .hasMessageContaining(message);
  }

  private Path file(String text) throws IOException {
    return file(text.getBytes(UTF_8));
  }

  private Path file(byte[] bytes) throws IOException {
    return Files.write(Files.createTempFile(directory, "trace", ".txt"), bytes);
  }

  private static byte[] gzip(byte[] bytes) throws IOException {
    ByteArrayOutputStream packed = new ByteArrayOutputStream();
    try (GZIPOutputStream out = new GZIPOutputStream(packed)) {
      out.write(bytes);
    }
    return packed.toByteArray();
  }

  private static List<String> read(Path file) throws IOException {
    return read(TraceOptions.DEFAULTS, file);
  }

  private static List<String> read(TraceOptions options, Path... files) throws IOException {
    List<String> requests = new ArrayList<>();
    try (Trace trace = Trace.open(List.of(files), options)) {
      while (trace.next()) {
        String verb = trace.isWrite() ? "write" : "read";
        requests.add(
            "%d disk%d %s %d+%d"
                .formatted(trace.timeNs(), trace.disk(), verb, trace.offset(), trace.length()));
      }
    }
    return requests;
  }
}
