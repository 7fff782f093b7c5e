package io.flashfleet.chaos.packaging;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.yaml.snakeyaml.LoaderOptions;
import org.yaml.snakeyaml.Yaml;

/** The objects that Helm renders from the chart, as the release {@code ff} in {@code storage}. */
record Release(List<JsonNode> objects) {
  static final Path CHART = Packages.CHECKOUT.resolve("helm");

  static Release render(Path directory, String values) throws IOException {
    Tools.Result rendered = template(directory, values);
    assertThat(rendered.status()).as(rendered.err()).isZero();
    LoaderOptions strict = new LoaderOptions();
    strict.setAllowDuplicateKeys(false);
    List<JsonNode> objects = new ArrayList<>();
    for (Object document : new Yaml(strict).loadAll(rendered.out())) {
      objects.add(Json.mapper().valueToTree(document));
    }
    return new Release(objects);
  }

  static Tools.Result template(Path directory, String values) throws IOException {
    Path file = Files.writeString(directory.resolve("values.yaml"), values);
    return Tools.attempt("helm", "template", "ff", CHART, "--namespace=storage", "--values", file);
  }

  /** Each object as {@code Kind/name}. */
  List<String> names() {
    return objects.stream()
        .map(object -> object.path("kind").asText() + "/" + object.at("/metadata/name").asText())
        .toList();
  }

  JsonNode get(String name) {
    return objects.get(names().indexOf(name));
  }
}
