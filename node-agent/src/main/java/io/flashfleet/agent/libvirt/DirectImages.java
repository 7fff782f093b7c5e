package io.flashfleet.agent.libvirt;

import io.flashfleet.Internal;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.w3c.dom.Element;

/** The images that a domain's QEMU opens itself, and not through the agent. */
@Internal
public final class DirectImages {
  private static final Logger LOG = LoggerFactory.getLogger(DirectImages.class);

  private static final List<Path> POOLS =
      List.of(Path.of("/run/libvirt/storage"), Path.of("/etc/libvirt/storage"));

  /**
   * A file in an argument such as {@code -drive file=PATH} or {@code -blockdev
   * {"filename":"PATH"}}.
   */
  private static final Pattern FILE_ARGUMENT =
      Pattern.compile("\\bfile(?:name)?(?:=|\"\\s*:\\s*\")(/[^,\"]+)");

  private DirectImages() {}

  /** Lists those images that exist, and the backing files that the XML or their headers name. */
  public static List<ImageBackend> of(Domain domain, Path agentSocket) {
    List<ImageBackend> layers = new ArrayList<>();
    for (DomainDisk disk : domain.disks()) {
      if (disk.exportOn(agentSocket).isEmpty()) {
        for (Element layer = disk.element();
            layer != null;
            layer = Xml.child(layer, "backingStore").orElse(null)) {
          // QEMU takes the backing file from the image's header only if the XML names none.
          boolean readsHeader =
              Xml.child(layer, "backingStore").isEmpty()
                  && ImageSource.formatOf(layer).equals("qcow2");
          add(locationOf(layer), readsHeader, layers);
        }
      }
    }
    for (Element arguments : Xml.children(domain.root(), QemuOverrides.QEMU, "commandline")) {
      for (Element argument : Xml.children(arguments, QemuOverrides.QEMU, "arg")) {
        FILE_ARGUMENT
            .matcher(argument.getAttribute("value"))
            .results()
            .forEach(match -> add(match.group(1), false, layers));
      }
    }
    return layers;
  }

  private static void add(String location, boolean readsHeader, List<ImageBackend> layers) {
    if (location.isEmpty()) {
      return;
    }
    try {
      layers.add(ImageBackend.at(location));
      // To read a header on an NBD server could use up its only connection.
      if (readsHeader && location.startsWith("/")) {
        Images.anywhere().chain(location, ImageFormat.QCOW2).stream()
            .skip(1)
            .forEach(base -> layers.add(base.backend()));
      }
    } catch (IOException e) {
      LOG.debug("Leaving the rest of {} to QEMU: {}", location, e.getMessage());
    }
  }

  private static String locationOf(Element layer) {
    return layer.getAttribute("type").equals("volume")
        ? volumePath(
            Xml.attribute(layer, "source", "pool"), Xml.attribute(layer, "source", "volume"))
        : ImageSource.locationOf(layer);
  }

  /** A hook must not call libvirt, so this reads the pool's definition. */
  private static String volumePath(String pool, String volume) {
    for (Path directory : POOLS) {
      try {
        Element root =
            Xml.parse(Files.readAllBytes(directory.resolve(pool + ".xml"))).getDocumentElement();
        Optional<Element> path =
            Xml.child(Xml.child(root, "pool").orElse(root), "target")
                .flatMap(target -> Xml.child(target, "path"));
        if (path.isPresent()) {
          return path.get().getTextContent() + "/" + volume;
        }
      } catch (IOException | InvalidPathException e) {
        LOG.debug("Pool {} is not in {}: {}", pool, directory, e.getMessage());
      }
    }
    return "";
  }
}
