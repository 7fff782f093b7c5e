package io.flashfleet.cli.fleet;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonLocation;
import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.StreamReadConstraints;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.json.JsonMapper;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.coordinator.plan.HostLoad;
import io.flashfleet.coordinator.plan.VmLoad;
import io.flashfleet.v1.FleetHost;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.TypeConversionException;

/**
 * Reads the fleet that {@code plan --from} takes. Fields that it does not know are ignored, so the
 * output of {@code fleet status --vms --json} can be read too.
 */
final class FleetFile {
  private static final int MAX_FILE_BYTES = 64 << 20;
  private static final int MAX_DEPTH = 16;
  private static final int MAX_HOSTS = 10_000;
  private static final long MAX_BYTES = 1L << 60;
  private static final ObjectMapper JSON =
      JsonMapper.builder(
              JsonFactory.builder()
                  .enable(StreamReadFeature.STRICT_DUPLICATE_DETECTION)
                  .streamReadConstraints(
                      StreamReadConstraints.builder().maxNestingDepth(MAX_DEPTH).build())
                  .build())
          .enable(DeserializationFeature.FAIL_ON_TRAILING_TOKENS)
          .build();

  private final Path file;
  private final Set<String> hostNames = new HashSet<>();
  private final Set<String> vmNames = new HashSet<>();

  private FleetFile(Path file) {
    this.file = file;
  }

  static List<HostLoad> read(Path file) throws IOException {
    return new FleetFile(file).hosts();
  }

  private List<HostLoad> hosts() throws IOException {
    JsonNode hosts = parse().path("hosts");
    if (!hosts.isArray()) {
      throw wrong("the file", "needs the form {\"hosts\": [...]}");
    }
    if (hosts.size() > MAX_HOSTS) {
      throw wrong("hosts", "has more than the " + MAX_HOSTS + " that a fleet may have");
    }
    List<HostLoad> fleet = new ArrayList<>();
    for (int i = 0; i < hosts.size(); i++) {
      if (flag(hosts.get(i), "hosts[" + i + "]", "reporting", true)) {
        fleet.add(host(hosts.get(i), "hosts[" + i + "]"));
      }
    }
    return fleet;
  }

  private JsonNode parse() throws IOException {
    if (Files.isDirectory(file)) {
      throw new IOException(file + " is a directory. Name a JSON file.");
    }
    try (InputStream in = file.toString().equals("-") ? System.in : Files.newInputStream(file)) {
      byte[] text = in.readNBytes(MAX_FILE_BYTES + 1);
      if (text.length > MAX_FILE_BYTES) {
        throw wrong("the file", "is larger than the limit of 64 MiB");
      }
      return JSON.readTree(text);
    } catch (JsonProcessingException e) {
      JsonLocation at = e.getLocation();
      String place = at == null ? "" : ", line " + at.getLineNr() + ", column " + at.getColumnNr();
      String reason =
          e.getOriginalMessage()
              .replaceFirst(
                  "(?s)\\s*(\\(start marker|\\(bound as|, from `|\\(not recognized|: enable `).*",
                  "");
      throw new IOException(
          "%s%s: %s. Correct it, and save it as JSON in UTF-8.".formatted(file, place, reason), e);
    }
  }

  private HostLoad host(JsonNode host, String path) throws IOException {
    String name = name(host, path, hostNames);
    long capacityBytes = size(host, path, "capacity_bytes", null);
    if (capacityBytes == 0) {
      throw wrong(path + ".capacity_bytes", "must be above 0");
    }
    JsonNode list = host.path("vms");
    if (!list.isArray()) {
      throw wrong(path + ".vms", "must be a list; write [] for a host with no VMs");
    }
    List<VmLoad> vms = new ArrayList<>();
    long totalBytes = 0;
    for (int i = 0; i < list.size(); i++) {
      vms.add(vm(list.get(i), path + ".vms[" + i + "]"));
      totalBytes += vms.getLast().demandBytes();
      if (totalBytes > MAX_BYTES) {
        throw wrong(path + ".vms", "demand more than the limit of 1024 PiB");
      }
    }
    long freeMemoryBytes = size(host, path, "free_memory_bytes", Long.MAX_VALUE);
    return new HostLoad(name, capacityBytes, freeMemoryBytes, rule(host, path), true, vms);
  }

  private FleetHost.Rule rule(JsonNode host, String path) throws IOException {
    return switch (host.hasNonNull("rule") ? host.get("rule").asText() : "open") {
      case "open" -> FleetHost.Rule.RULE_OPEN;
      case "cordoned" -> FleetHost.Rule.RULE_CORDONED;
      case "evacuating" -> FleetHost.Rule.RULE_EVACUATING;
      default -> throw wrong(path + ".rule", "must be open, cordoned or evacuating");
    };
  }

  private VmLoad vm(JsonNode vm, String path) throws IOException {
    return new VmLoad(
        name(vm, path, vmNames),
        size(vm, path, "demand_bytes", null),
        size(vm, path, "memory_bytes", 0L),
        flag(vm, path, "pinned", false) ? "is pinned" : vm.path("held").textValue());
  }

  private String name(JsonNode owner, String path, Set<String> taken) throws IOException {
    JsonNode name = owner.path("name");
    if (!name.isTextual() || name.asText().isBlank()) {
      throw wrong(path, "needs a \"name\" in quotes");
    }
    if (!taken.add(name.asText())) {
      throw wrong(path, "repeats the name " + name + "; each needs its own");
    }
    return name.asText();
  }

  private boolean flag(JsonNode owner, String path, String field, boolean fallback)
      throws IOException {
    if (owner.hasNonNull(field) && !owner.get(field).isBoolean()) {
      throw wrong(path + "." + field, "must be true or false, without quotes");
    }
    return owner.hasNonNull(field) ? owner.get(field).booleanValue() : fallback;
  }

  private long size(JsonNode owner, String path, String field, @Nullable Long fallback)
      throws IOException {
    JsonNode value = owner.path(field);
    if (!owner.hasNonNull(field)) {
      return Optional.ofNullable(fallback)
          .orElseThrow(() -> wrong(path, "needs \"" + field + "\""));
    }
    long bytes;
    try {
      bytes = value.isTextual() ? Sizes.parse(value.asText()) : wholeNumber(value);
    } catch (TypeConversionException e) {
      bytes = -1;
    }
    if (bytes < 0 || bytes > MAX_BYTES) {
      String shown = value.toString();
      throw wrong(
          path + "." + field,
          "is %s; write a whole number of bytes from 0 to 1024 PiB, or a size such as \"4GiB\""
              .formatted(shown.substring(0, Math.min(shown.length(), 40))));
    }
    return bytes;
  }

  private static long wholeNumber(JsonNode value) {
    return value.canConvertToExactIntegral() && value.canConvertToLong() ? value.longValue() : -1;
  }

  private IOException wrong(String path, String problem) {
    return new IOException(file + ": " + path + " " + problem + ".");
  }
}
