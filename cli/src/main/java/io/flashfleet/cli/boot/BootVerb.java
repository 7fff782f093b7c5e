package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.BootCacheAdminGrpc;
import java.io.IOException;
import java.io.PrintWriter;

/** A command that calls one agent's boot caches. */
abstract class BootVerb extends AgentClientCommand {
  static final String FORMAT_HELP = "The format of the base. It is never probed.";

  abstract void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out)
      throws IOException;

  @Override
  protected final void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) throws IOException {
    call(BootCacheAdminGrpc.newBlockingStub(agent.getChannel()), out);
  }
}
