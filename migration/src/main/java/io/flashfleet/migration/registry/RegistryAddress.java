package io.flashfleet.migration.registry;

import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.SYNC;
import static java.nio.file.StandardOpenOption.TRUNCATE_EXISTING;
import static java.nio.file.StandardOpenOption.WRITE;

import io.flashfleet.Internal;
import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * How an agent reaches its fleet's ZooKeeper. It is kept in the state directory, for the tools that
 * must read claims while the agent is down.
 */
@Internal
public record RegistryAddress(String hosts, @Nullable String tlsDirectory, boolean isPlaintext) {
  private static final String FILE = "registry.json";

  /** Something done with a registry. */
  public interface Use<T> {
    T with(Registry registry) throws IOException;
  }

  /** Returns null for an agent that runs its own ZooKeeper, and so has no fleet. */
  public static @Nullable RegistryAddress read(Path stateDirectory) throws IOException {
    Path file = stateDirectory.resolve(FILE);
    try {
      return Nodes.decode(file.toString(), Files.readAllBytes(file), RegistryAddress.class);
    } catch (NoSuchFileException e) {
      return null;
    }
  }

  public static void record(Path stateDirectory, @Nullable RegistryAddress address)
      throws IOException {
    Path file = stateDirectory.resolve(FILE);
    if (address == null) {
      Files.deleteIfExists(file);
      return;
    }
    byte[] content = Nodes.encode(address);
    if (!Files.exists(file) || !Arrays.equals(Files.readAllBytes(file), content)) {
      Path draft =
          Files.write(Path.of(file + ".new"), content, CREATE, WRITE, TRUNCATE_EXISTING, SYNC);
      Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
    }
  }

  /** Connects to the registry, passes it to {@code use}, and disconnects. */
  public <T> T use(Use<T> use) throws IOException {
    try (Security security =
            tlsDirectory == null ? Security.insecure() : Security.load(Path.of(tlsDirectory));
        Registry registry =
            ZooKeeperRegistry.connect(hosts, ZooKeeperAccess.of(security, isPlaintext))) {
      return use.with(registry);
    }
  }
}
