<configuration>
  <appender name="stderr" class="ch.qos.logback.core.ConsoleAppender">
    <target>System.err</target>
    <encoder>
      <pattern>%d{yyyy-MM-dd'T'HH:mm:ss.SSSXXX} %-5level %logger{0}: %msg%n</pattern>
    </encoder>
  </appender>
  <appender name="stderr-without-traces" class="ch.qos.logback.core.ConsoleAppender">
    <target>System.err</target>
    <encoder>
      <pattern>%d{yyyy-MM-dd'T'HH:mm:ss.SSSXXX} %-5level %logger{0}: %msg%n%ex{0}</pattern>
    </encoder>
  </appender>
  <!-- It logs a refused certificate on every attempt to connect. -->
  <logger name="org.apache.zookeeper.ClientCnxnSocketNetty" additivity="false">
    <appender-ref ref="stderr-without-traces"/>
  </logger>
  <!-- With only loopback, Netty warns that its channel ids will be random, which does no harm. -->
  <logger name="io.netty.util.internal.MacAddressUtil" level="ERROR"/>
  <logger name="io.grpc.netty.shaded.io.netty.util.internal.MacAddressUtil" level="ERROR"/>
  <logger name="io.flashfleet" level="${FLASHFLEET_LOG:-INFO}"/>
  <logger name="org.apache.zookeeper" level="ERROR"/>
  <logger name="org.apache.curator" level="ERROR"/>
  <root level="WARN">
    <appender-ref ref="stderr"/>
  </root>
</configuration>
