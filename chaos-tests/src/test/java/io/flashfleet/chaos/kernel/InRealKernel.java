package io.flashfleet.chaos.kernel;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.reflect.Method;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.InvocationInterceptor;
import org.junit.jupiter.api.extension.ReflectiveInvocationContext;

/**
 * Runs the body of each test in {@link UserModeLinux}, and not on the host. A class's tests share
 * one guest and its {@link Agents}, since a JVM is slow to start there. Lifecycle methods such as
 * {@code @BeforeEach} do not run in the guest.
 */
final class InRealKernel implements InvocationInterceptor {
  @Override
  public void interceptTestMethod(
      Invocation<Void> invocation,
      ReflectiveInvocationContext<Method> call,
      ExtensionContext context)
      throws IOException {
    invocation.skip();
    guest(context).run(call.getExecutable());
  }

  private static UserModeLinux guest(ExtensionContext context) {
    return context
        .getParent()
        .orElseThrow()
        .getStore(ExtensionContext.Namespace.create(InRealKernel.class))
        .getOrComputeIfAbsent(UserModeLinux.class, _ -> boot(), UserModeLinux.class);
  }

  private static UserModeLinux boot() {
    try {
      return new UserModeLinux();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
