package io.flashfleet.chaos.packaging;

import static java.util.Comparator.comparing;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.Proxy;
import java.net.Socket;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Does a kubelet's work for the first pod of a rendered workload. The tarball stands for the image,
 * directories for volumes and a hosts file for DNS. A path that is in no volume stays as it is.
 */
final class Pod {
  static final String NODE = "node1";
  private static final String ADDRESS = "127.0.0.1";

  private final JsonNode spec;
  private final Path cluster;
  private final Map<String, String> fields;
  private final Map<String, Path> mounts = new HashMap<>();

  /** {@code cluster} holds {@code hosts}, each secret under its name, and the node's files. */
  Pod(Release release, String workload, Path cluster) throws IOException {
    String name = release.get(workload).at("/metadata/name").asText() + "-0";
    this.cluster = cluster;
    spec = release.get(workload).at("/spec/template/spec");
    fields = Map.of("metadata.name", name, "spec.nodeName", NODE, "status.hostIP", ADDRESS);
    mounts.put("/opt/flashfleet", Packages.home());
    for (JsonNode mount : container().path("volumeMounts")) {
      JsonNode volume = named(spec.path("volumes"), mount.path("name"));
      Path source = cluster.resolve(name).resolve(mount.path("name").asText());
      if (volume.has("secret")) {
        source = cluster.resolve(volume.at("/secret/secretName").asText());
      } else if (volume.has("hostPath")) {
        source = cluster.resolve(NODE + volume.at("/hostPath/path").asText());
      }
      mounts.put(mount.path("mountPath").asText(), Files.createDirectories(source));
    }
    for (JsonNode volume : spec.path("volumes")) {
      if (volume.has("configMap")) {
        JsonNode map = release.get("ConfigMap/" + volume.at("/configMap/name").asText());
        Path directory = cluster.resolve(name).resolve(volume.path("name").asText());
        for (var file : map.path("data").properties()) {
          Files.writeString(directory.resolve(file.getKey()), locate(file.getValue().asText()));
        }
      }
    }
    spec.path("initContainers").forEach(init -> Tools.run(command(init).toArray()));
  }

  List<String> command() {
    return command(container());
  }

  /** As {@code kubectl exec POD -- flashfleet ARGS}. */
  String exec(String... args) {
    List<String> words = environment(container(), new HashMap<>());
    words.add(locate("/opt/flashfleet/bin/flashfleet"));
    words.addAll(List.of(args));
    return Tools.run(words.toArray());
  }

  void assertProbesPass() throws IOException {
    for (JsonNode probe : container().findValues("tcpSocket")) {
      new Socket(ADDRESS, port(probe)).close();
    }
    for (JsonNode probe : container().findValues("httpGet")) {
      URI page = URI.create("http://" + ADDRESS + ":" + port(probe) + probe.path("path").asText());
      var request = (HttpURLConnection) page.toURL().openConnection(Proxy.NO_PROXY);
      assertThat(request.getResponseCode()).as("%s", page).isEqualTo(200);
      request.disconnect();
    }
  }

  private int port(JsonNode probe) {
    return named(container().path("ports"), probe.path("port")).path("containerPort").asInt();
  }

  private JsonNode container() {
    return spec.at("/containers/0");
  }

  private List<String> command(JsonNode container) {
    Map<String, String> variables = new HashMap<>();
    List<String> words = environment(container, variables);
    if (!container.has("command")) {
      words.add(locate("/opt/flashfleet/bin/flashfleet"));
    }
    for (String part : List.of("command", "args")) {
      container.path(part).forEach(word -> words.add(expand(locate(word.asText()), variables)));
    }
    return words;
  }

  private List<String> environment(JsonNode container, Map<String, String> variables) {
    String options = "-XX:TieredStopAtLevel=1 -Djdk.net.hosts.file=" + cluster.resolve("hosts");
    List<String> words = new ArrayList<>(List.of("env", "JDK_JAVA_OPTIONS=" + options));
    for (JsonNode variable : container.path("env")) {
      String value =
          variable.has("value")
              ? expand(locate(variable.path("value").asText()), variables)
              : fields.get(variable.at("/valueFrom/fieldRef/fieldPath").asText());
      variables.put(variable.path("name").asText(), value);
      words.add(variable.path("name").asText() + "=" + value);
    }
    return words;
  }

  private String locate(String text) {
    String paths =
        mounts.keySet().stream()
            .sorted(comparing(String::length).reversed())
            .map(Pattern::quote)
            .collect(joining("|"));
    return Pattern.compile(paths)
        .matcher(text)
        .replaceAll(path -> Matcher.quoteReplacement(mounts.get(path.group()).toString()));
  }

  private static String expand(String text, Map<String, String> variables) {
    return Pattern.compile("\\$\\((\\w+)\\)")
        .matcher(text)
        .replaceAll(use -> Matcher.quoteReplacement(variables.get(use.group(1))));
  }

  private static JsonNode named(JsonNode list, JsonNode name) {
    return list.valueStream()
        .filter(item -> item.path("name").equals(name))
        .findAny()
        .orElse(list.path(-1));
  }
}
