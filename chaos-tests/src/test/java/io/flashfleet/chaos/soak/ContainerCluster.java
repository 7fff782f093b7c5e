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
  private final Installation product;
  private final Network network;

  private ContainerCluster(Path directory, Installation product) throws IOException {
    this.directory = directory;
    importImage(product);
    this.product = product.at(Path.of("/").resolve(product.directory().getFileName()));
    Ipam addresses = new Ipam().withConfig(new Ipam.Config().withSubnet(NETWORK + "0/24"));
    network = Network.builder().createNetworkCmdModifier(made -> made.withIpam(addresses)).build();
  }

  private void importImage(Installation outside) throws IOException {
    Path root = outside.directory().getParent();
    Files.createDirectory(root.resolve("tmp"));
    Path archive = directory.resolve("image.tar");
    Tools.run("tar", "--create", "--file", archive, "-C", root, ".");
    Object host = DockerClientFactory.instance().getTransportConfig().getDockerHost();
    Tools.run("docker", "--host", host, "import", archive, IMAGE);
    Files.delete(archive);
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
        .withCommand(node.command(product).toArray(String[]::new))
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
