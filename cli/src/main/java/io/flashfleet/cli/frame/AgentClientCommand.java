package io.flashfleet.cli.frame;

import io.flashfleet.v1.AdminGrpc;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.PrintWriter;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

/** A command that calls one agent. */
public abstract class AgentClientCommand extends BaseCommand {
  /** Subclasses built against a release expect this field and {@link #err} in this class. */
  @Spec protected CommandSpec spec;

  @Mixin AgentConnection connection;

  protected abstract void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out)
      throws IOException, InterruptedException;

  @Override
  protected final PrintWriter err() {
    return super.err();
  }

  @Override
  public final Integer call() throws IOException, InterruptedException {
    ManagedChannel channel = connection.open();
    try {
      run(AdminGrpc.newBlockingStub(channel), out());
      return 0;
    } catch (StatusRuntimeException e) {
      throw connection.explain(e);
    } finally {
      channel.shutdownNow();
    }
  }
}
