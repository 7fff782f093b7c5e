package io.flashfleet.migration.transport;

import io.flashfleet.v1.Access;
import io.flashfleet.v1.AccessProto;
import io.grpc.Context;
import io.grpc.Contexts;
import io.grpc.Grpc;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.Status;
import io.grpc.protobuf.ProtoMethodDescriptorSupplier;
import java.security.cert.Certificate;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import java.util.Arrays;
import java.util.Set;
import java.util.stream.Stream;
import javax.net.ssl.SSLPeerUnverifiedException;
import javax.net.ssl.SSLSession;
import org.jspecify.annotations.Nullable;

/** Lets a call through only if the caller's role has the access that the RPC declares. */
record RoleCheck(TlsIdentity identity) implements ServerInterceptor {
  /** gRPC's own services cannot declare an access level. They only read, so any role may call. */
  private static final Set<String> STANDARD_SERVICES =
      Set.of(
          "grpc.health.v1.Health",
          "grpc.reflection.v1.ServerReflection",
          "grpc.reflection.v1alpha.ServerReflection");

  @Override
  public <Q, R> ServerCall.Listener<Q> interceptCall(
      ServerCall<Q, R> call, Metadata headers, ServerCallHandler<Q, R> next) {
    Caller caller;
    try {
      caller = identify(call.getAttributes().get(Grpc.TRANSPORT_ATTR_SSL_SESSION));
    } catch (CertificateException | SSLPeerUnverifiedException e) {
      return refuse(
          call,
          Status.UNAUTHENTICATED,
          "your certificate is not accepted (%s); get another from `flashfleet certs issue`"
              .formatted(e.getMessage()));
    }
    MethodDescriptor<Q, R> method = call.getMethodDescriptor();
    Access access = declaredBy(method);
    if (!caller.role().allows(access)) {
      return refuse(call, Status.PERMISSION_DENIED, explain(caller, method, access));
    }
    return Contexts.interceptCall(
        Context.current().withValue(Caller.KEY, caller), call, headers, next);
  }

  private Caller identify(@Nullable SSLSession session)
      throws CertificateException, SSLPeerUnverifiedException {
    if (session == null) {
      throw new SSLPeerUnverifiedException("there is none");
    }
    Certificate[] chain = session.getPeerCertificates();
    return identity.identify(Arrays.copyOf(chain, chain.length, X509Certificate[].class));
  }

  private static Access declaredBy(MethodDescriptor<?, ?> method) {
    String service = method.getServiceName();
    if (service != null && STANDARD_SERVICES.contains(service)) {
      return Access.ACCESS_READ;
    }
    return method.getSchemaDescriptor() instanceof ProtoMethodDescriptorSupplier schema
        ? schema.getMethodDescriptor().getOptions().getExtension(AccessProto.access)
        : Access.ACCESS_UNSPECIFIED;
  }

  private static String explain(Caller caller, MethodDescriptor<?, ?> method, Access access) {
    String remedy =
        Stream.of(Role.values())
            .filter(role -> role.allows(access))
            .findFirst()
            .map(role -> "use a certificate with the role " + role.word())
            .orElse("it is offered on the unix socket only");
    return "%s has the role %s, which may not call %s; %s"
        .formatted(caller.name(), caller.role().word(), method.getBareMethodName(), remedy);
  }

  private static <Q> ServerCall.Listener<Q> refuse(
      ServerCall<Q, ?> call, Status status, String reason) {
    call.close(status.withDescription(reason), new Metadata());
    return new ServerCall.Listener<>() {};
  }
}
