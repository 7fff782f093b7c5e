<configuration>
  <appender name="console" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%d{HH:mm:ss.SSS} %level [%thread] %logger{0}: %msg%n</pattern></encoder>
  </appender>
  <!-- The simulation causes thousands of failures on purpose. -->
  <logger name="io.flashfleet" level="${flashfleet.log:-OFF}"/>
  <root level="WARN"><appender-ref ref="console"/></root>
</configuration>
