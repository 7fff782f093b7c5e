package io.flashfleet.migration.registry;

import com.google.common.base.Preconditions;
import java.io.Closeable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.api.ACLProvider;
import org.apache.curator.retry.RetryNTimes;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.client.ConnectStringParser;
import org.apache.zookeeper.data.ACL;

/** A Curator client for one tree of nodes, with bounded waits and errors fit for an operator. */
public final class ZooKeeperSession implements Closeable {
  private static final Duration TIMEOUT = Duration.ofSeconds(5);

  /** The first call may take longer, since a process that just started is loading classes. */
  private static final Duration FIRST_TIMEOUT = Duration.ofSeconds(10);

  private final String hosts;
  private final String root;
  private final List<ACL> acl;
  private final CuratorFramework client;
  private final ExecutorService callers =
      Executors.newCachedThreadPool(Thread.ofPlatform().name("zookeeper-call").daemon().factory());
  private volatile boolean prepared;

  /** Work on the nodes. */
  @FunctionalInterface
  public interface Call<T> {
    T on(CuratorFramework client) throws Exception;
  }

  /** Starts connecting, and returns. The nodes under {@code root} get {@code acl}. */
  public ZooKeeperSession(
      String hosts, ZooKeeperAccess access, String root, List<ACL> acl, Duration sessionTimeout) {
    requireAddresses(hosts);
    this.hosts = hosts;
    this.root = root;
    this.acl = acl;
    client =
        CuratorFrameworkFactory.builder()
            .connectString(hosts)
            .ensembleTracker(false)
            .sessionTimeoutMs((int) sessionTimeout.toMillis())
            .connectionTimeoutMs((int) Math.min(TIMEOUT.toMillis(), sessionTimeout.toMillis()))
            .retryPolicy(new RetryNTimes(1, 100))
            .authorization(access.logins())
            .zkClientConfig(access.clientConfig())
            .aclProvider(new OneAcl(acl))
            .defaultData(new byte[0])
            .dontUseContainerParents()
            .build();
    client.start();
  }

  private static void requireAddresses(String hosts) {
    String problem = "'%s' names no ZooKeeper servers; write HOST:PORT[,HOST:PORT...][/CHROOT]";
    try {
      Preconditions.checkArgument(!new ConnectStringParser(hosts).getServerAddresses().isEmpty());
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException(problem.formatted(hosts), e);
    }
  }

  /** The client itself, for recipes and listeners. */
  public CuratorFramework client() {
    return client;
  }

  public boolean isConnected() {
    return client.getZookeeperClient().isConnected();
  }

  /** Runs a call, waiting a few seconds at most even if the server has frozen. */
  public <T> T call(Call<T> call) throws IOException {
    long timeoutMs = (prepared ? TIMEOUT : FIRST_TIMEOUT).toMillis();
    try {
      return callers
          .submit(() -> whenConnected(call, timeoutMs))
          .get(timeoutMs, TimeUnit.MILLISECONDS);
    } catch (TimeoutException | RejectedExecutionException e) {
      throw unavailable();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted while waiting for ZooKeeper");
    } catch (ExecutionException e) {
      throw explain(Objects.requireNonNullElse(e.getCause(), e));
    }
  }

  private <T> T whenConnected(Call<T> call, long timeoutMs) throws Exception {
    if (!client.blockUntilConnected((int) timeoutMs, TimeUnit.MILLISECONDS)) {
      throw unavailable();
    }
    if (!prepared) {
      prepare();
      prepared = true;
    }
    return call.on(client);
  }

  private void prepare() throws Exception {
    try {
      if (client.checkExists().forPath(root) == null) {
        client.create().forPath(root);
      } else if (!client.getACL().forPath(root).equals(acl)) {
        applyAcl(root);
      }
    } catch (KeeperException.NodeExistsException madeByAnother) {
      prepare();
    }
  }

  /** Sets our ACL on a tree. The root goes last, so that an interrupted pass is made again. */
  private void applyAcl(String path) throws Exception {
    for (String child : client.getChildren().forPath(path)) {
      try {
        applyAcl(path + "/" + child);
      } catch (KeeperException.NoNodeException gone) {
        continue;
      }
    }
    client.setACL().withACL(acl).forPath(path);
  }

  private IOException explain(Throwable failure) {
    return switch (failure) {
      case IOException known -> known;
      case KeeperException.ConnectionLossException _, KeeperException.SessionExpiredException _ ->
          unavailable();
      case KeeperException.NoAuthException _ ->
          new IOException(
              "ZooKeeper at %s denies access to %s; every member needs a --tls-dir from the same authority"
                  .formatted(hosts, root),
              failure);
      default ->
          new IOException("ZooKeeper at %s: %s".formatted(hosts, failure.getMessage()), failure);
    };
  }

  private RegistryUnavailableException unavailable() {
    return new RegistryUnavailableException(
        "ZooKeeper at %s does not answer; check that it runs and that both sides agree on TLS"
            .formatted(hosts));
  }

  @Override
  public void close() {
    callers.shutdownNow();
    client.close();
  }

  private record OneAcl(List<ACL> acl) implements ACLProvider {
    @Override
    public List<ACL> getDefaultAcl() {
      return acl;
    }

    @Override
    public List<ACL> getAclForPath(String path) {
      return acl;
    }
  }
}
