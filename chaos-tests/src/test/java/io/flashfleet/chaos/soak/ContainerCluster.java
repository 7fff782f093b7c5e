package io.flashfleet.chaos.soak;

import com.github.dockerjava.api.DockerClient;
import com.github.dockerjava.api.command.CreateContainerCmd;
import com.github.dockerjava.api.model.Device;
import com.github.dockerjava.api.model.Network.Ipam;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.testcontainers.DockerClientFactory;
import org.testcontainers.containers.BindMode;
import org.testcontainers.containers.GenericContainer;
import org.testcontainers.containers.Network;
import org.testcontainers.containers.startupcheck.IsRunningStartupCheckStrategy;

/**
 * Runs each daemon in a container. The image is made here and holds the product. The JDK and the
 * system's libraries are the machine's, mounted read-only, so nothing is pulled.
 */
final class ContainerCluster implements Cluster {
  static final Factory FACTORY = ContainerCluster::new;

  private static final String IMAGE = "flashfleet-chaos";

  private final Path directory;
  private final Namespace engine = Engine.start();
  private final DockerClient docker = DockerClientFactory.instance().client();
  private final Map<Node, GenericContainer<?>> containers = new ConcurrentHashMap<>();
  private final String classPath;
  private final Network network;

  private ContainerCluster(Path directory, Product product) throws IOException {
    this.directory = directory;
    classPath = importImage(product);
    Ipam addresses = new Ipam().withConfig(new Ipam.Config().withSubnet(NETWORK + "0/24"));
    network = Network.builder().createNetworkCmdModifier(made -> made.withIpam(addresses)).build();
  }

  /** Returns the class path inside the image. */
  private String importImage(Product product) throws IOException {
    Path root = directory.resolve("image");
    Path lib = Files.createDirectories(root.resolve("flashfleet"));
    Files.createDirectory(root.resolve("tmp"));
    List<String> entries = new ArrayList<>();
    for (Path entry : product.classPath()) {
      String name = entries.size() + "-" + entry.getFileName();
      Files.createSymbolicLink(lib.resolve(name), entry.toAbsolutePath());
      entries.add("/flashfleet/" + name);
    }
    Path archive = directory.resolve("image.tar");
    Tools.run("tar", "--create", "--dereference", "--file", archive, "-C", root, ".");
    Object host = DockerClientFactory.instance().getTransportConfig().getDockerHost();
    Tools.run("docker", "--host", host, "import", archive, IMAGE);
    Tools.run("rm", "-r", root, archive);
    return String.join(":", entries);
  }

  @Override
  public void start(Node node) {
    if (containers.containsKey(node)) {
      docker.startContainerCmd(id(node)).exec();
      return;
    }
    GenericContainer<?> container = new GenericContainer<>(IMAGE + ":latest");
    for (String system : List.of("/usr", "/lib", "/lib64", Product.JDK.toString())) {
      if (Files.exists(Path.of(system))) {
        container.withFileSystemBind(system, system, BindMode.READ_ONLY);
      }
    }
    containers.put(node, container);
    container
        .withImagePullPolicy(_ -> false)
        .withFileSystemBind(directory.toString(), directory.toString(), BindMode.READ_WRITE)
        .withNetwork(network)
        .withCommand(node.command(classPath).toArray(String[]::new))
        .withCreateContainerCmdModifier(made -> equip(made, node))
        .withStartupCheckStrategy(
            new IsRunningStartupCheckStrategy().withTimeout(Duration.ofMinutes(3)))
        .start();
  }

  private static void equip(CreateContainerCmd container, Node node) {
    container.withHostName(node.name()).withIpv4Address(node.address());
    node.device()
        .map(Path::toString)
        .ifPresent(path -> container.getHostConfig().withDevices(new Device("rw", path, path)));
  }

  @Override
  public void signal(Node node, String signal) {
    docker.killContainerCmd(id(node)).withSignal(signal).exec();
  }

  @Override
  public boolean isRunning(Node node) {
    return containers.containsKey(node)
        && docker.inspectContainerCmd(id(node)).exec().getState().getRunning();
  }

  @Override
  public Namespace networkSwitch() {
    return engine;
  }

  @Override
  public void close() {
    containers.values().parallelStream().forEach(GenericContainer::stop);
    network.close();
  }

  private String id(Node node) {
    return containers.get(node).getContainerId();
  }
}
